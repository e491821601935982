// Short ways to write an event filter, and to listen with one.
const { ua } = require("./support");

function field(path, typeDefinitionId = "i=2041") {
  if (path === "ConditionId") return new ua.SimpleAttributeOperand({ typeDefinitionId: "i=2782", attributeId: 1 });
  return new ua.SimpleAttributeOperand({ typeDefinitionId, browsePath: path.split("/").map((name) => ({ name })), attributeId: 13 });
}

const literal = (dataType, value) => new ua.LiteralOperand({ value: { dataType, value } });
const element = (index) => new ua.ElementOperand({ index });

// Each of `where` is an operator's name and its operands.
async function listen(subscription, notifier, select, where = [], parameters = {}) {
  const selectClauses = select.map((it) => (typeof it === "string" ? field(it) : it));
  const elements = where.map(([name, ...filterOperands]) => ({ filterOperator: ua.FilterOperator[name], filterOperands }));
  const filter = new ua.EventFilter({ selectClauses, whereClause: { elements } });
  return subscription.monitor(notifier, { attributeId: 12, filter, ...parameters });
}

const heard = async (subscription) => (await subscription.drain()).map((event) => event.eventFields.map((it) => it.value));

module.exports = { element, field, heard, listen, literal };
