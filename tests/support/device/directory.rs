//! The device as a Global Discovery Server.

use opcua::types::*;

use super::Device;

impl Device {
    /// A GDS that lists these records, so many to a page.
    pub fn gds(records: Vec<ApplicationDescription>, page_size: usize) -> Self {
        let gds = Self::start();
        gds.directory_method(992, move |arguments| {
            let Variant::UInt32(start) = arguments[0] else {
                return Err(StatusCode::BadInvalidArgument);
            };
            let page: Vec<_> = records
                .iter()
                .skip(start as usize)
                .take(page_size)
                .cloned()
                .map(ExtensionObject::new)
                .collect();
            Ok(vec![DateTime::null().into(), (start + page.len() as u32).into(), page.into()])
        });
        gds
    }

    /// Adds a Directory with this one method.
    pub fn directory_method(
        &self,
        id: u32,
        query: impl Fn(&[Variant]) -> Result<Vec<Variant>, StatusCode> + Send + Sync + 'static,
    ) {
        let space = &mut self.state().space;
        space.namespaces.push("http://opcfoundation.org/UA/GDS/".into());
        space.method(&NodeId::new(3, 141), NodeId::new(3, id), [&[], &[]], query);
    }

    /// As a discovery server would list it.
    pub fn record(&self) -> ApplicationDescription {
        self.state().application.clone()
    }
}
