//! Type dictionaries: how devices before OPC UA 1.04 describe their structures (OPC Binary schema).

mod layout;
mod parse;

use std::collections::HashMap;

#[derive(Debug)]
pub(crate) struct Dictionary {
    /// Its TargetNamespace.
    namespace: String,
    entries: HashMap<String, Entry>,
}

#[derive(Debug)]
enum Entry {
    /// `None` stands for a member that we cannot follow.
    Structure(Vec<Option<Member>>),
    Enumeration {
        bits: u32,
        names: Vec<(String, i64)>,
    },
}

/// A dictionary's Field, which may also be a count, a switch or a bit of a mask.
#[derive(Debug)]
struct Member {
    name: String,
    type_name: TypeName,
    length: Option<u32>,
    length_field: Option<String>,
    switch_field: Option<String>,
    switch_value: Option<u32>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct TypeName {
    namespace: String,
    name: String,
}

/// Why a structure has no layout.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Unresolved {
    /// Load the dictionary of this namespace, and try again.
    Needs(String),
    Unsupported,
}
