//! Reads a type table: the part of a published model that we serve, one node a line.
//!
//! An id is a number and a name is a text, each after the prefix of its model, as in `DI:1002`.
//! Those of namespace 0 have no prefix. `tests/interop/type_tables.py` writes the tables.

use opcua::types::{
    Argument, DateTime, EnumDefinition, EnumField, EnumValueType, ExtensionObject, LocalizedText,
    NodeId, QualifiedName, ReferenceTypeId, StructureDefinition, StructureField, Variant,
};
use serde::Deserialize;

use super::{
    Access, Class, Executable, Method, Node, Nodes, Source, ValueType, Variable, argument,
};

const STANDARD: &str = include_str!("standard.jsonl");

/// A name, a data type and a rank.
type Field = (String, String, i32);

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
struct Line {
    id: String,
    class: String,
    name: String,
    /// Each reference by its type and its other end.
    to: Vec<(String, String)>,
    from: Vec<(String, String)>,
    r#abstract: bool,
    symmetric: bool,
    inverse: Option<String>,
    notifier: bool,
    r#type: String,
    rank: i32,
    dimensions: Vec<u32>,
    value: Option<Value>,
    fields: Option<Vec<Field>>,
    enumerators: Option<Vec<(i64, String)>>,
    /// Of a method.
    inputs: Vec<Field>,
    executable: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Value {
    Server,
    Unreadable,
    Boolean(bool),
    String(String),
    Time(String),
    Numbers(Vec<i32>),
    Texts(Vec<String>),
    Arguments(Vec<Field>),
    Enumerators(Vec<(i64, String)>),
}

/// The index that each prefix has in this server.
struct Prefixes<'a>(&'a [(&'a str, u16)]);

impl Prefixes<'_> {
    fn split<'t>(&self, text: &'t str) -> (u16, &'t str) {
        let known = self.0.iter().find_map(|(prefix, index)| {
            Some((*index, text.strip_prefix(prefix)?.strip_prefix(':')?))
        });
        known.unwrap_or((0, text))
    }

    fn id(&self, text: &str) -> Result<NodeId, String> {
        let (namespace, number) = self.split(text);
        let number: u32 = number.parse().map_err(|_| format!("{text:?} is no id"))?;
        Ok(NodeId::new(namespace, number))
    }

    fn arguments(&self, fields: &[Field]) -> Result<Vec<Argument>, String> {
        let argument =
            |(name, data_type, rank): &Field| Ok(argument(name, self.id(data_type)?, *rank));
        fields.iter().map(argument).collect()
    }

    fn source(&self, value: &Value) -> Result<Source, String> {
        let enumerator = |(value, name): &(i64, String)| {
            let display_name = name.as_str().into();
            ExtensionObject::new(EnumValueType {
                value: *value,
                display_name,
                ..Default::default()
            })
        };
        Ok(Source::Fixed(match value {
            Value::Server => return Ok(Source::Server),
            Value::Unreadable => Variant::Empty,
            Value::Boolean(value) => (*value).into(),
            Value::String(text) => text.as_str().into(),
            Value::Time(text) => {
                DateTime::parse_from_rfc3339(text).map_err(|e| e.to_string())?.into()
            }
            Value::Numbers(numbers) => numbers.clone().into(),
            Value::Texts(texts) => Vec::from_iter(texts.iter().map(LocalizedText::from)).into(),
            Value::Enumerators(all) => Vec::from_iter(all.iter().map(enumerator)).into(),
            Value::Arguments(fields) => {
                Vec::from_iter(self.arguments(fields)?.into_iter().map(ExtensionObject::new)).into()
            }
        }))
    }

    fn class(&self, line: &Line) -> Result<Class, String> {
        let is_abstract = line.r#abstract;
        let value_type = || {
            let (data_type, dimensions) = (self.id(&line.r#type)?, line.dimensions.clone());
            Ok::<_, String>(ValueType { data_type, rank: line.rank, dimensions })
        };
        Ok(match line.class.as_str() {
            "Object" => Class::Object { is_notifier: line.notifier },
            "ObjectType" => Class::ObjectType { is_abstract },
            "VariableType" => Class::VariableType { is_abstract, value_type: value_type()? },
            "DataType" => Class::DataType { is_abstract, definition: None },
            "ReferenceType" => {
                let (is_symmetric, inverse_name) = (line.symmetric, line.inverse.clone());
                Class::ReferenceType { is_abstract, is_symmetric, inverse_name }
            }
            "Method" => Class::Method(Method {
                inputs: self.arguments(&line.inputs)?,
                executable: if line.executable { Executable::ByAnyone } else { Executable::Never },
            }),
            "Variable" => {
                let source = line.value.as_ref().map(|value| self.source(value)).transpose()?;
                let is_unreadable = matches!(line.value, Some(Value::Unreadable));
                Class::Variable(Variable {
                    value_type: value_type()?,
                    source: source.unwrap_or(Source::Fixed(Variant::Empty)),
                    access: if is_unreadable { Access::None } else { Access::Read },
                })
            }
            other => return Err(format!("{other:?} is no class")),
        })
    }

    /// `node` has its references by now.
    fn definition(&self, line: &Line, node: &Node) -> Result<Option<ExtensionObject>, String> {
        if let Some(enumerators) = &line.enumerators {
            let field = |(value, name): &(i64, String)| {
                let (display_name, name) = (name.as_str().into(), name.into());
                EnumField { value: *value, display_name, name, ..Default::default() }
            };
            let fields = Some(enumerators.iter().map(field).collect());
            return Ok(Some(ExtensionObject::new(EnumDefinition { fields })));
        }
        let Some(fields) = &line.fields else { return Ok(None) };
        let field = |Argument { name, data_type, value_rank, .. }| StructureField {
            name,
            data_type,
            value_rank,
            ..Default::default()
        };
        let encoding = node.targets(ReferenceTypeId::HasEncoding, true).next();
        Ok(Some(ExtensionObject::new(StructureDefinition {
            default_encoding_id: encoding.cloned().unwrap_or_default(),
            base_data_type: node.supertype().cloned().unwrap_or_default(),
            fields: Some(self.arguments(fields)?.into_iter().map(field).collect()),
            ..Default::default()
        })))
    }
}

impl Nodes {
    /// The part of namespace 0 that our models need.
    pub fn standard() -> Result<Self, String> {
        let mut nodes = Self::default();
        nodes.load(STANDARD, &[]).map(|()| nodes)
    }

    /// Adds a table, after those that it refers to. `prefixes` gives each model's index.
    pub fn load(&mut self, table: &str, prefixes: &[(&str, u16)]) -> Result<(), String> {
        let lines: Result<Vec<Line>, _> = table.lines().map(serde_json::from_str).collect();
        let loaded = lines.map_err(|error| error.to_string());
        loaded
            .and_then(|lines| self.add_lines(&lines, &Prefixes(prefixes)))
            .map_err(|cause| format!("a built-in type table is damaged: {cause}; build it anew"))
    }

    fn add_lines(&mut self, lines: &[Line], prefixes: &Prefixes) -> Result<(), String> {
        for line in lines {
            let (namespace, name) = prefixes.split(&line.name);
            let name = QualifiedName::new(namespace, name);
            self.insert(Node::new(prefixes.id(&line.id)?, name, prefixes.class(line)?));
        }
        for line in lines {
            let id = prefixes.id(&line.id)?;
            for (kind, target) in &line.to {
                self.refer(&id, prefixes.id(kind)?, &prefixes.id(target)?);
            }
            for (kind, source) in &line.from {
                self.refer(&prefixes.id(source)?, prefixes.id(kind)?, &id);
            }
        }
        for line in lines {
            let id = prefixes.id(&line.id)?;
            let found = self.get(&id).map(|node| prefixes.definition(line, node)).transpose()?;
            self.edit(&id, |node| {
                if let Class::DataType { definition, .. } = &mut node.class {
                    *definition = found.flatten();
                }
            });
        }
        Ok(())
    }
}
