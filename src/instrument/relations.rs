//! UNIT, REFRESH and WRITE_AS_ONE, by the values that they name.

use std::collections::{BTreeSet, HashMap, HashSet};

use fdi_opcua_eddl::{Known, Path, Scope};

#[derive(Default)]
pub(crate) struct Relations {
    /// The right side of each relation.
    lists: Vec<Vec<Path>>,
    /// For a dominant value, the lists that depend on it.
    dominated: HashMap<Path, Vec<usize>>,
    as_one: HashMap<Path, Vec<usize>>,
    units: HashMap<Path, Path>,
}

impl Relations {
    pub fn of(scope: &Scope) -> Known<Self> {
        let mut all = Self::default();
        let items = scope.edd().items().iter();
        for item in items.filter(|item| matches!(item.kind, "UNIT" | "REFRESH" | "WRITE_AS_ONE")) {
            let (relation, place) = (scope.relation(item)?, all.lists.len());
            let values = |side: &[Path]| {
                let mut leaves = Vec::new();
                for path in side {
                    leaves.extend(scope.leaves(path)?);
                }
                // An AXIS may have a unit, and has no value.
                leaves.retain(|path| scope.item_at(path).is_ok_and(|it| it.kind == "VARIABLE"));
                Ok(leaves)
            };
            let (dominant, dependent) = (values(&relation.dominant)?, values(&relation.dependent)?);
            for path in &dependent {
                match (item.kind, &dominant[..]) {
                    ("UNIT", [unit]) => drop(all.units.insert(path.clone(), unit.clone())),
                    ("WRITE_AS_ONE", _) => all.as_one.entry(path.clone()).or_default().push(place),
                    _ => {}
                }
            }
            dominant
                .into_iter()
                .for_each(|path| all.dominated.entry(path).or_default().push(place));
            all.lists.push(dependent);
        }
        Ok(all)
    }

    /// The variable that holds its unit.
    pub fn unit_of(&self, path: &Path) -> Option<&Path> {
        self.units.get(path)
    }

    pub fn dominants(&self) -> impl Iterator<Item = &Path> {
        self.dominated.keys()
    }

    /// What a change of this value may change, directly or through others.
    pub fn dependents(&self, path: &Path) -> BTreeSet<&Path> {
        self.reached(path, &self.dominated)
    }

    /// The others that must be written with it.
    pub fn companions(&self, path: &Path) -> BTreeSet<&Path> {
        self.reached(path, &self.as_one)
    }

    fn reached(&self, start: &Path, edges: &HashMap<Path, Vec<usize>>) -> BTreeSet<&Path> {
        let (mut waiting, mut seen) = (vec![start], HashSet::new());
        let mut found: BTreeSet<&Path> = BTreeSet::new();
        while let Some(path) = waiting.pop() {
            for &list in edges.get(path).into_iter().flatten().filter(|list| seen.insert(**list)) {
                for own in &self.lists[list] {
                    if own != start && found.insert(own) {
                        waiting.push(own);
                    }
                }
            }
        }
        found
    }
}
