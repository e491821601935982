//! Everything that can be found wrong without values.

pub(crate) mod items;
pub(crate) mod names;
