//! From a dictionary's entries to layouts.
//!
//! A dictionary can describe nearly any bytes. Only the forms that OPC UA's own encoding has
//! (Part 6, 5.2.5 to 5.2.8) are taken, and a structure with any other is left as bytes.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use opcua::types::{DataTypeId, NodeId};

use super::{Dictionary, Entry, Member, TypeName, Unresolved};
use crate::value::data_type::Field;
use crate::value::{Builtin, DataType, Layout, MAX_NESTING, builtin_named, standard};

const BINARY_SCHEMA: &str = "http://opcfoundation.org/BinarySchema/";
const STANDARD: &str = "http://opcfoundation.org/UA/";
const MASK_BITS: u64 = 32;

impl Dictionary {
    /// The structure `name` of the first dictionary, without its node ids. The others may hold the
    /// types of its fields.
    pub fn layout(loaded: &[Arc<Self>], name: &str) -> Result<Layout, Unresolved> {
        let home = loaded.first().ok_or(Unresolved::Unsupported)?;
        let name = TypeName { namespace: home.namespace.clone(), name: name.to_owned() };
        match (Resolver { loaded, resolved: HashMap::new() }).entry(&name, 0)? {
            DataType::Structure(layout) => Ok(Arc::unwrap_or_clone(layout)),
            _ => Err(Unresolved::Unsupported),
        }
    }
}

struct Resolver<'a> {
    loaded: &'a [Arc<Dictionary>],
    /// So that a type that many fields have is built once.
    resolved: HashMap<TypeName, DataType>,
}

impl TypeName {
    fn is_built_in(&self, name: &str) -> bool {
        self.namespace == BINARY_SCHEMA && self.name == name
    }
}

fn require(is_so: bool) -> Result<(), Unresolved> {
    is_so.then_some(()).ok_or(Unresolved::Unsupported)
}

impl Resolver<'_> {
    fn data_type(&mut self, of: &TypeName, depth: usize) -> Result<DataType, Unresolved> {
        // Generators disagree on which of the two namespaces a built-in type is in.
        let standard = match (of.namespace.as_str(), of.name.as_str()) {
            (BINARY_SCHEMA, "CharArray") => Some(DataType::Builtin(Builtin::String)),
            (BINARY_SCHEMA | STANDARD, name) => (builtin_named(name).map(DataType::Builtin))
                .or_else(|| standard::find(|layout| layout.name == name)),
            _ => None,
        };
        if let Some(known) = standard.or_else(|| self.resolved.get(of).cloned()) {
            return Ok(known);
        }
        // A type that holds itself ends here too.
        require(of.namespace != BINARY_SCHEMA && depth < MAX_NESTING)?;
        let data_type = self.entry(of, depth)?;
        self.resolved.insert(of.clone(), data_type.clone());
        Ok(data_type)
    }

    fn entry(&mut self, of: &TypeName, depth: usize) -> Result<DataType, Unresolved> {
        let holder = self.loaded.iter().find(|loaded| loaded.namespace == of.namespace);
        let holder = holder.ok_or_else(|| Unresolved::Needs(of.namespace.clone()))?;
        Ok(match holder.entries.get(&of.name).ok_or(Unresolved::Unsupported)? {
            Entry::Enumeration { bits: 32, names } => {
                DataType::Enumeration(names.as_slice().into())
            }
            Entry::Enumeration { bits: 8, .. } => DataType::Builtin(Builtin::Byte),
            Entry::Enumeration { bits: 16, .. } => DataType::Builtin(Builtin::UInt16),
            Entry::Enumeration { bits: 64, .. } => DataType::Builtin(Builtin::UInt64),
            Entry::Enumeration { .. } => return Err(Unresolved::Unsupported),
            Entry::Structure(members) => {
                let members: Option<Vec<&Member>> = members.iter().map(Option::as_ref).collect();
                let members = members.ok_or(Unresolved::Unsupported)?;
                DataType::Structure(Arc::new(self.structure(&of.name, &members, depth)?))
            }
        })
    }

    fn structure(
        &mut self,
        name: &str,
        members: &[&Member],
        depth: usize,
    ) -> Result<Layout, Unresolved> {
        let (mut presence, mut rest) = Presence::of(members)?;
        let (mut fields, mut names) = (Vec::new(), HashSet::new());
        while let Some((first, after)) = rest.split_first() {
            // An array's count comes just before it, and is no field of its own.
            let array =
                after.first().filter(|next| next.length_field.as_ref() == Some(&first.name));
            let member = *array.unwrap_or(first);
            require(first.length_field.is_none() && first.length.or(member.length).is_none())?;
            require(array.is_none() || is_count_of(first, member))?;
            require(names.insert(&member.name))?;
            fields.push(Field {
                name: member.name.clone(),
                data_type: DataTypeId::BaseDataType.into(),
                defined: Some(self.data_type(&member.type_name, depth + 1)?),
                rank: if array.is_some() { 1 } else { -1 },
                is_optional: presence.is_optional(member, fields.len())?,
                allows_subtypes: false,
            });
            rest = &after[usize::from(array.is_some())..];
        }
        // A mask with no optional field after it would be read as data.
        require(!matches!(presence, Presence::Mask { used: 0, .. }))?;
        Ok(Layout {
            name: name.to_owned(),
            data_type: NodeId::null(),
            encoding: NodeId::null(),
            is_union: matches!(presence, Presence::Switch(_)),
            is_from_dictionary: true,
            fields,
        })
    }
}

fn is_count_of(count: &Member, array: &Member) -> bool {
    (count.type_name.is_built_in("Int32") || count.type_name.is_built_in("UInt32"))
        && (&count.switch_field, count.switch_value) == (&array.switch_field, array.switch_value)
}

/// What says which of a structure's fields are there.
enum Presence<'a> {
    Always,
    /// The names of the single bits at its start, and how many of them fields have taken.
    Mask {
        bits: Vec<&'a str>,
        used: usize,
    },
    /// The name of a union's first member.
    Switch(&'a str),
}

impl<'a> Presence<'a> {
    /// With the members that follow it.
    fn of<'m>(members: &'m [&'a Member]) -> Result<(Self, &'m [&'a Member]), Unresolved> {
        let bit_count = members.iter().take_while(|m| m.type_name.is_built_in("Bit")).count();
        let (bits, rest) = members.split_at(bit_count);
        let length = |bit: &Member| bit.length.unwrap_or(1);
        match members {
            _ if !bits.is_empty() => {
                let total: u64 = bits.iter().map(|bit| u64::from(length(bit))).sum();
                require(total == MASK_BITS)?;
                let single = bits.iter().take_while(|bit| length(bit) == 1);
                Ok((Self::Mask { bits: single.map(|bit| &*bit.name).collect(), used: 0 }, rest))
            }
            [switch, next, ..] if next.switch_field.as_ref() == Some(&switch.name) => {
                require(switch.type_name.is_built_in("UInt32") && switch.switch_field.is_none())?;
                Ok((Self::Switch(&switch.name), &members[1..]))
            }
            _ => Ok((Self::Always, members)),
        }
    }

    /// Optional fields must take the bits in order, and a union's fields the numbers from 1.
    fn is_optional(&mut self, member: &Member, place: usize) -> Result<bool, Unresolved> {
        match (self, member.switch_field.as_deref()) {
            (Self::Always | Self::Mask { .. }, None) => Ok(false),
            (Self::Mask { bits, used }, Some(bit)) => {
                require(bits.get(*used) == Some(&bit) && member.switch_value.unwrap_or(1) == 1)?;
                *used += 1;
                Ok(true)
            }
            (Self::Switch(switch), Some(named)) if named == *switch => {
                require(member.switch_value.is_some_and(|n| n as usize == place + 1))
                    .map(|()| false)
            }
            _ => Err(Unresolved::Unsupported),
        }
    }
}
