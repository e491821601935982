//! Everything that can be found wrong without values.

mod actions;
pub(crate) mod items;
pub(crate) mod names;
