//! The values of the Server object (OPC UA Part 5, 6.3.1).

use opcua::types::{
    Array, DateTime, ExtensionObject, LocalizedText, NodeId, RedundancySupport, ServerState,
    ServerStatusDataType, VariableId, Variant,
};

use super::Server;
use super::limits::*;
use crate::value::Builtin;

const STANDARD_NAMESPACE: &str = "http://opcfoundation.org/UA/";

fn none_of(value_type: Builtin) -> Variant {
    Variant::Array(Box::new(Array { value_type, values: Vec::new(), dimensions: None }))
}

/// `None` for a variable that is not one of them.
pub(super) fn value(server: &Server, id: &NodeId) -> Option<Variant> {
    use VariableId::*;
    let (application, build) = (&server.application, &server.application.build);
    let state =
        if server.draining.is_cancelled() { ServerState::Shutdown } else { ServerState::Running };
    let count = |count: usize| Variant::UInt32(count as u32);
    Some(match id.as_variable_id().ok()? {
        Server_ServerArray => vec![application.uri.clone()].into(),
        Server_NamespaceArray => {
            let first = [STANDARD_NAMESPACE.to_owned(), application.uri.clone()];
            [&first, server.space.namespaces()].concat().into()
        }
        Server_ServerStatus => Variant::from(ExtensionObject::new(ServerStatusDataType {
            start_time: server.started,
            current_time: DateTime::now(),
            state,
            build_info: build.clone(),
            ..Default::default()
        })),
        Server_ServerStatus_StartTime => server.started.into(),
        Server_ServerStatus_CurrentTime => DateTime::now().into(),
        Server_ServerStatus_State => (state as i32).into(),
        Server_ServerStatus_BuildInfo => ExtensionObject::new(build.clone()).into(),
        Server_ServerStatus_BuildInfo_ProductUri => build.product_uri.clone().into(),
        Server_ServerStatus_BuildInfo_ManufacturerName => build.manufacturer_name.clone().into(),
        Server_ServerStatus_BuildInfo_ProductName => build.product_name.clone().into(),
        Server_ServerStatus_BuildInfo_SoftwareVersion => build.software_version.clone().into(),
        Server_ServerStatus_BuildInfo_BuildNumber => build.build_number.clone().into(),
        Server_ServerStatus_BuildInfo_BuildDate => build.build_date.into(),
        Server_ServerStatus_SecondsTillShutdown => count(0),
        Server_ServerStatus_ShutdownReason => LocalizedText::null().into(),
        Server_ServiceLevel => u8::MAX.into(),
        // The audit trail is a file, and no audit events are raised.
        Server_Auditing | Server_ServerDiagnostics_EnabledFlag => false.into(),
        Server_ServerRedundancy_RedundancySupport => (RedundancySupport::None as i32).into(),

        // No profile is claimed, since none is certified.
        Server_ServerCapabilities_ServerProfileArray => none_of(Builtin::String),
        Server_ServerCapabilities_SoftwareCertificates => none_of(Builtin::ExtensionObject),
        Server_ServerCapabilities_LocaleIdArray => application.locales.clone().into(),
        Server_ServerCapabilities_MinSupportedSampleRate => 0_f64.into(),
        Server_ServerCapabilities_MaxBrowseContinuationPoints => {
            (MAX_CONTINUATION_POINTS as u16).into()
        }
        Server_ServerCapabilities_MaxQueryContinuationPoints
        | Server_ServerCapabilities_MaxHistoryContinuationPoints => 0_u16.into(),
        Server_ServerCapabilities_MaxArrayLength => count(MAX_ARRAY_LENGTH),
        Server_ServerCapabilities_MaxStringLength
        | Server_ServerCapabilities_MaxByteStringLength => count(MAX_REQUEST_BYTES / 4),
        Server_ServerCapabilities_MaxSessions => count(application.limits.sessions),
        Server_ServerCapabilities_MaxSubscriptions => count(MAX_SUBSCRIPTIONS),
        Server_ServerCapabilities_MaxSubscriptionsPerSession => {
            count(MAX_SUBSCRIPTIONS_PER_SESSION)
        }
        Server_ServerCapabilities_MaxMonitoredItems => count(application.limits.monitored_items),
        Server_ServerCapabilities_MaxMonitoredItemsPerSubscription => {
            count(application.limits.monitored_items.min(MAX_ITEMS_PER_SUBSCRIPTION))
        }
        Server_ServerCapabilities_MaxMonitoredItemsQueueSize => count(MAX_QUEUE_SIZE),
        Server_ServerCapabilities_MaxSelectClauseParameters => count(MAX_SELECT_CLAUSES),
        Server_ServerCapabilities_MaxWhereClauseParameters => count(MAX_WHERE_OPERANDS),
        Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
        | Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite
        | Server_ServerCapabilities_OperationLimits_MaxNodesPerMethodCall
        | Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse
        | Server_ServerCapabilities_OperationLimits_MaxNodesPerRegisterNodes
        | Server_ServerCapabilities_OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds
        | Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall => {
            count(MAX_OPERATIONS)
        }
        _ => return None,
    })
}
