//! The menus and unit relations of a generated EDD, which follow from its variables' paths.

use std::collections::BTreeMap;

/// Properties that are in the unit of their variable (OPC UA Part 8, 5.3.2).
const RANGES: [&str; 2] = ["EURange", "InstrumentRange"];
const UNIT: &str = "EngineeringUnits";

/// A node of the device, by the names on the way to it.
#[derive(Default)]
pub(super) struct Outline {
    /// Those that hold the node's own value.
    variables: Vec<String>,
    /// By the whole step, each with its plain name.
    children: BTreeMap<String, (String, Outline)>,
}

/// What is needed to write an item.
pub(super) trait Writer {
    /// A name that is new.
    fn name(&mut self, wanted: &str) -> String;
    fn menu(&mut self, name: &str, label: &str, items: &[String]);
    fn unit(&mut self, name: &str, unit: &str, dependents: &[String]);
}

impl Outline {
    /// Each step comes with its plain name.
    pub fn add(&mut self, steps: impl Iterator<Item = (String, String)>, variables: Vec<String>) {
        let node = steps.fold(self, |node, (step, name)| {
            &mut node.children.entry(step).or_insert((name, Self::default())).1
        });
        node.variables.extend(variables);
    }

    fn child(&self, wanted: &str) -> &[String] {
        self.children
            .values()
            .find(|(name, _)| name == wanted)
            .map_or(&[], |(_, own)| &own.variables)
    }

    /// Writes a menu for this node and for each below it that has children.
    pub fn write(&self, name: &str, label: &str, writer: &mut impl Writer) {
        if let ([unit], [_, ..]) = (self.child(UNIT), &self.variables[..]) {
            let dependents =
                self.variables.iter().chain(RANGES.iter().flat_map(|name| self.child(name)));
            let relation = writer.name(&format!("{unit}_relation"));
            writer.unit(&relation, unit, &Vec::from_iter(dependents.cloned()));
        }
        let mut items = self.variables.clone();
        for (label, child) in self.children.values() {
            if child.children.is_empty() {
                items.extend(child.variables.iter().cloned());
            } else {
                let name = writer.name(&format!("{label}_menu"));
                child.write(&name, label, writer);
                items.push(name);
            }
        }
        if !items.is_empty() {
            writer.menu(name, label, &items);
        }
    }
}
