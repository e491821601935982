//! Call (OPC UA Part 4, 5.12.2), and the methods that the server itself has.

use std::sync::Arc;

use opcua::types::{
    DiagnosticInfo, LocalizedText, NodeId, ObjectTypeId, ReferenceTypeId, StatusCode, Variant,
};

use super::attributes::may_execute;
use super::{Answer, Context};
use crate::ua::server::codec::{self, Response, request_reader};
use crate::ua::server::events::Operation;
use crate::ua::server::space::{
    AddressSpace, Called, Class, Executable, MethodCall, Node, fits, supertypes,
};
use crate::value::Reader;

/// How deep a type may nest the declaration of a method, as within its MethodSet.
const MAX_DECLARATION_DEPTH: usize = 8;

struct Invocation {
    object: NodeId,
    method: NodeId,
    arguments: Vec<Variant>,
    /// Such as text that is not UTF-8.
    is_flawed: bool,
}

/// A result, with one status for each argument if any is at fault.
type Outcome = (Called, Vec<StatusCode>);

pub(super) async fn call(context: Context, mut response: Response) -> Answer {
    let invocations = codec::operations(&mut request_reader(&context.body), |reader| {
        let (object, method, arguments) =
            (reader.node_id()?, reader.node_id()?, reader.array(Reader::variant)?);
        Ok(Invocation { object, method, arguments, is_flawed: reader.take_flaw().is_some() })
    })?;
    response.hold(invocations.iter().flat_map(|it| &it.arguments).map(codec::weight).sum())?;

    let (mut calls, mut results, mut refusals) = (Vec::new(), Vec::new(), Vec::new());
    let mut pace = context.server.turns.pace();
    for invocation in invocations {
        match checked(&context, &invocation) {
            Err(refused) => refusals.push(Some(refused)),
            Ok(method) if method.name.namespace_index == 0 => {
                // Those before it come first, and may take long.
                pace = context.server.turns.pace();
                results.extend(run(&context, std::mem::take(&mut calls)).await);
                let called = Called::from(match context.request.cancelled.is_cancelled() {
                    true => Err(StatusCode::BadRequestCancelledByClient),
                    false => own_method(&context, &method, &invocation),
                });
                // These can be large, and each may visit every item of a subscription.
                response.hold(called.outputs.iter().map(codec::weight).sum())?;
                results.push(called);
                refusals.push(None);
                pace.after(usize::from(u16::MAX)).await;
            }
            Ok(method) => {
                calls.push(MethodCall {
                    method: method.id.clone(),
                    arguments: invocation.arguments,
                });
                refusals.push(None);
            }
        }
        pace.after(10).await;
    }
    drop(pace);
    results.extend(run(&context, calls).await);
    let mut results = results.into_iter().map(|called| (called, Vec::new()));
    let outcomes = Vec::from_iter(
        refusals.into_iter().filter_map(|refusal| refusal.or_else(|| results.next())),
    );
    if outcomes.iter().all(|(called, _)| called.status == StatusCode::BadRequestCancelledByClient) {
        return Err(StatusCode::BadRequestCancelledByClient);
    }
    response.out.length(outcomes.len());
    for (called, arguments) in &outcomes {
        response.out.put(&called.status).array(arguments).no_diagnostics().array(&called.outputs);
        response.check()?;
    }
    let is_explained = context.wants_diagnostics
        && outcomes.iter().any(|(called, _)| !called.explanation.is_empty());
    let diagnostic = |(called, _): Outcome| DiagnosticInfo {
        additional_info: Some(called.explanation).filter(|text| !text.is_empty()).map(Into::into),
        ..Default::default()
    };
    response
        .out
        .array(&Vec::from_iter(outcomes.into_iter().filter(|_| is_explained).map(diagnostic)));
    Ok(response)
}

/// As many results as calls.
async fn run(context: &Context, calls: Vec<MethodCall>) -> Vec<Called> {
    let count = calls.len();
    let mut results = if count == 0 {
        Vec::new()
    } else {
        context.server.space.call(&context.request, calls).await
    };
    results.resize(count, Err(StatusCode::BadInternalError).into());
    results
}

/// The object's own method, if it may be called with these arguments.
fn checked(context: &Context, invocation: &Invocation) -> Result<Arc<Node>, Outcome> {
    let (space, refused) = (&*context.server.space, |status| (Err(status).into(), Vec::new()));
    let node = method_of(space, &invocation.object, &invocation.method).map_err(refused)?;
    let Class::Method(method) = &node.class else {
        return Err(refused(StatusCode::BadMethodInvalid));
    };
    // A condition's methods need a condition, not its type (OPC UA Part 9, 5.5.6).
    let is_on_type = || {
        space
            .node(&invocation.object)
            .is_some_and(|it| matches!(it.class, Class::ObjectType { .. }))
    };
    if method.executable == Executable::Never && node.name.namespace_index == 0 && is_on_type() {
        return Err(refused(StatusCode::BadNodeIdInvalid));
    }
    may_execute(method.executable, &context.request.client).map_err(refused)?;
    match invocation.arguments.len().cmp(&method.inputs.len()) {
        std::cmp::Ordering::Less => return Err(refused(StatusCode::BadArgumentsMissing)),
        std::cmp::Ordering::Greater => return Err(refused(StatusCode::BadTooManyArguments)),
        std::cmp::Ordering::Equal if invocation.is_flawed => {
            return Err(refused(StatusCode::BadDecodingError));
        }
        std::cmp::Ordering::Equal => {}
    }
    let statuses =
        Vec::from_iter(invocation.arguments.iter().zip(&method.inputs).map(|(given, declared)| {
            // Many clients send a null array, text or ByteString as a null Variant.
            let is_null =
                given.is_empty() && (declared.value_rank >= 0 || is_nullable(&declared.data_type));
            match is_null || fits(space, given, &declared.data_type, declared.value_rank) {
                true => StatusCode::Good,
                false => StatusCode::BadTypeMismatch,
            }
        }));
    match statuses.iter().all(StatusCode::is_good) {
        true => Ok(node),
        false => Err((Err(StatusCode::BadInvalidArgument).into(), statuses)),
    }
}

fn is_nullable(data_type: &NodeId) -> bool {
    use opcua::types::DataTypeId as T;
    [T::String, T::ByteString, T::XmlElement, T::LocalizedText]
        .iter()
        .any(|nullable| data_type == nullable)
}

/// A client may name the method of the object, or its declaration in one of the object's types.
fn method_of(
    space: &dyn AddressSpace,
    object: &NodeId,
    method: &NodeId,
) -> Result<Arc<Node>, StatusCode> {
    let object = space.node(object).ok_or(StatusCode::BadNodeIdUnknown)?;
    if !matches!(object.class, Class::Object { .. } | Class::ObjectType { .. }) {
        return Err(StatusCode::BadNodeIdInvalid);
    }
    let named = space.node(method).ok_or(StatusCode::BadMethodInvalid)?;
    let parent =
        |node: &Arc<Node>| space.node(node.targets(ReferenceTypeId::HasComponent, false).next()?);
    let is_within = |holder: &Node| {
        named.targets(ReferenceTypeId::HasComponent, false).any(|id| *id == holder.id)
    };
    let holders = [Some(object.clone()), space.method_set(&object)];
    if holders.iter().flatten().any(|holder| is_within(holder)) {
        return Ok(named);
    }
    let ancestors = |node: &Arc<Node>| {
        std::iter::successors(Some(node.clone()), parent).take(MAX_DECLARATION_DEPTH)
    };
    let declaring = ancestors(&named).find(|node| matches!(node.class, Class::ObjectType { .. }));
    let declaring = declaring.ok_or(StatusCode::BadMethodInvalid)?;
    let is_instance = ancestors(&object).any(|node| {
        node.type_definition()
            .is_some_and(|own| supertypes(space, own).any(|it| it.id == declaring.id))
    });
    let components = holders
        .iter()
        .flatten()
        .flat_map(|holder| holder.targets(ReferenceTypeId::HasComponent, true));
    let own = components
        .filter(|_| is_instance)
        .filter_map(|id| space.node(id))
        .find(|node| node.name == named.name);
    own.ok_or(StatusCode::BadMethodInvalid)
}

/// Those of the Server object and of conditions. Their arguments have been checked.
fn own_method(
    context: &Context,
    method: &Node,
    invocation: &Invocation,
) -> Result<Vec<Variant>, StatusCode> {
    let (notifier, client) = (&context.server.notifier, &context.request.client);
    let operate = |operation, event: &Variant, comment: &Variant| {
        let event = if let Variant::ByteString(id) = event { id.as_ref() } else { &[] };
        let comment = if let Variant::LocalizedText(text) = comment {
            (**text).clone()
        } else {
            LocalizedText::null()
        };
        let user = client.user.name.as_deref().unwrap_or_default();
        notifier.operate(&invocation.object, operation, event, comment, user)
    };
    let is_on_type = invocation.object == ObjectTypeId::ConditionType;
    match (method.name.name.as_ref(), &invocation.arguments[..]) {
        ("GetMonitoredItems", [Variant::UInt32(id)]) => {
            let (ids, handles) =
                notifier.publisher(|publisher| publisher.item_handles(client.session, *id))?;
            return Ok(vec![ids.into(), handles.into()]);
        }
        ("ResendData", [Variant::UInt32(id)]) => {
            notifier.publisher(|publisher| publisher.resend(client.session, *id))
        }
        ("ConditionRefresh", [Variant::UInt32(id)]) if is_on_type => {
            notifier.refresh(client.session, *id, None)
        }
        ("ConditionRefresh2", [Variant::UInt32(id), Variant::UInt32(item)]) if is_on_type => {
            notifier.refresh(client.session, *id, Some(*item))
        }
        ("Acknowledge", [event, comment]) => operate(Operation::Acknowledge, event, comment),
        ("AddComment", [event, comment]) => operate(Operation::AddComment, event, comment),
        ("Enable", []) => Err(StatusCode::BadConditionAlreadyEnabled),
        _ => Err(StatusCode::BadNotImplemented),
    }
    .map(|()| Vec::new())
}
