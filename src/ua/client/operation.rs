//! The operations of a request. Encoded here, so that each node is named as its device knows it.

use bytes::BufMut;
use opcua::types::{
    BinaryEncodable, BrowseDescription, BrowsePath, CallMethodRequest, Context,
    MonitoredItemCreateRequest, NodeId, ReadValueId, RelativePath, RelativePathElement, WriteValue,
};

use crate::value::put_node_id;

pub(super) trait Operation {
    fn put(&self, out: &mut Vec<u8>, context: &Context);
}

impl Operation for NodeId {
    fn put(&self, out: &mut Vec<u8>, context: &Context) {
        put_node_id(out, self, context);
    }
}

impl Operation for RelativePath {
    fn put(&self, out: &mut Vec<u8>, context: &Context) {
        let elements = self.elements.as_deref().unwrap_or_default();
        out.put_i32_le(elements.len() as i32);
        elements.iter().for_each(|element| element.put(out, context));
    }
}

fn plain(field: &impl BinaryEncodable, out: &mut Vec<u8>, context: &Context) {
    // Writing to a Vec cannot fail.
    let _ = field.encode(out, context);
}

fn nodes(field: &impl Operation, out: &mut Vec<u8>, context: &Context) {
    field.put(out, context);
}

/// Every field in the order of OPC UA Part 4, each with the function that encodes it.
macro_rules! operations {
    ($($name:ident { $($field:ident: $put:ident),* })*) => {
        $(impl Operation for $name {
            fn put(&self, out: &mut Vec<u8>, context: &Context) {
                let Self { $($field),* } = self;
                $($put($field, out, context);)*
            }
        })*
    };
}

operations! {
    ReadValueId { node_id: nodes, attribute_id: plain, index_range: plain, data_encoding: plain }
    WriteValue { node_id: nodes, attribute_id: plain, index_range: plain, value: plain }
    CallMethodRequest { object_id: nodes, method_id: nodes, input_arguments: plain }
    BrowseDescription {
        node_id: nodes, browse_direction: plain, reference_type_id: nodes, include_subtypes: plain,
        node_class_mask: plain, result_mask: plain
    }
    BrowsePath { starting_node: nodes, relative_path: nodes }
    RelativePathElement {
        reference_type_id: nodes, is_inverse: plain, include_subtypes: plain, target_name: plain
    }
    MonitoredItemCreateRequest {
        item_to_monitor: nodes, monitoring_mode: plain, requested_parameters: plain
    }
}
