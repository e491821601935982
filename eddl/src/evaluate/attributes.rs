//! The attributes of variables, menus, display items and relations.

use std::collections::BTreeMap;

use super::known::{Known, Path, Target, Unknown, Value, both, wrong};
use super::scope::Scope;
use crate::number::Number;
use crate::source::Span;
use crate::strings::{self, Text};
use crate::syntax::{Entry, Expr, Form, Item, Name, Node, ROW, each};
use crate::vocabulary::{self, Shape};

/// The TYPE of a variable.
#[derive(Debug, Clone, PartialEq)]
pub struct Type {
    /// Such as `FLOAT`.
    pub name: Name,
    /// As written: bytes, or characters.
    pub size: Option<u16>,
    /// Of the name.
    pub span: Span,
}

/// What a host lets a user do with a variable.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Handling {
    /// READ
    pub read: bool,
    /// WRITE
    pub write: bool,
}

/// A MIN_VALUE and its MAX_VALUE. A value must lie in one of its variable's ranges.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Range {
    /// The least.
    pub min: Option<Number>,
    /// The most.
    pub max: Option<Number>,
}

/// A named value, or a named bit.
#[derive(Debug, Clone, PartialEq)]
pub struct Enumerator {
    /// For a bit, its mask.
    pub value: i128,
    /// Its description.
    pub text: Option<Text>,
    /// Its help.
    pub help: Option<Text>,
}

/// An entry of ITEMS, MEMBERS, ELEMENTS, a list of actions, or the like.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Row {
    /// A member's name, or an element's index.
    pub key: Option<String>,
    /// The item that it names.
    pub path: Option<Path>,
    /// For a bit of that item, its mask.
    pub mask: Option<i128>,
    /// A constant in its place, or a member's description.
    pub text: Option<Text>,
    /// Such as READ_ONLY; for a break or a separator, its keyword.
    pub qualifiers: Vec<Name>,
    /// The cells of a grid's vector.
    pub cells: Vec<Row>,
}

/// A UNIT, a REFRESH or a WRITE_AS_ONE.
#[derive(Debug, Clone, PartialEq)]
pub struct Relation {
    /// Before the colon. A WRITE_AS_ONE has none.
    pub dominant: Vec<Path>,
    /// The others.
    pub dependent: Vec<Path>,
}

/// What a SEMANTIC_MAP says of one item.
#[derive(Debug, Clone, PartialEq)]
pub struct Semantics {
    /// Its semantic ids.
    pub ids: Vec<String>,
    /// The item.
    pub path: Path,
    /// The ids of single values of an enumeration.
    pub values: Vec<(i128, String)>,
}

/// Each answer, or all that they need.
pub(super) fn all<T>(answers: impl Iterator<Item = Known<T>>) -> Known<Vec<T>> {
    let mut gathered = Ok(Vec::new());
    for answer in answers {
        gathered = both(gathered, answer).map(|(mut all, one)| {
            all.push(one);
            all
        });
    }
    gathered
}

impl<'a> Scope<'a> {
    /// LABEL, HELP, CONSTANT_UNIT, a format or a PATH.
    pub fn text(&self, item: &'a Item, key: &str) -> Known<Option<Text>> {
        self.attribute(item, key)?
            .and_then(|own| own.values.first())
            .map(|expr| self.text_of(expr))
            .transpose()
    }

    /// DEFAULT_VALUE or INITIAL_VALUE.
    pub fn value(&self, item: &'a Item, key: &str) -> Known<Option<Value>> {
        self.attribute(item, key)?
            .and_then(|own| own.values.first())
            .map(|expr| self.value_of(expr))
            .transpose()
    }

    /// The keywords of CLASS, STYLE, OPERATION or the like.
    pub fn words(&self, item: &'a Item, key: &str) -> Known<&'a [Name]> {
        Ok(self.attribute(item, key)?.map_or(&[], |own| &own.words))
    }

    /// LINK, an axis, or the TYPE of an array.
    pub fn reference(&self, item: &'a Item, key: &str) -> Known<Option<Path>> {
        self.attribute(item, key)?
            .and_then(|own| own.values.first())
            .map(|expr| self.path_of(expr))
            .transpose()
    }

    /// What guards a write is not answered while anything in it, or any unknown attribute, is wrong.
    fn guard(&self, item: &'a Item, key: &str) -> Known<Option<&'a Entry>> {
        self.edd
            .fault(item, &[key])
            .map_or_else(|| self.attribute(item, key), |fault| Err(Unknown::Fault(fault.clone())))
    }

    /// VALIDITY. Where no branch of its condition holds, the item is not valid.
    pub fn is_valid(&self, item: &'a Item) -> Known<bool> {
        match self.guard(item, "VALIDITY")?.and_then(|own| own.values.first()) {
            Some(expr) => Ok(self.number_of(expr)?.is_true()),
            None => Ok(item.first("VALIDITY").is_none()),
        }
    }

    /// Without HANDLING, both. Where no branch of its condition holds, only reading.
    pub fn handling(&self, item: &'a Item) -> Known<Handling> {
        Ok(match self.guard(item, "HANDLING")? {
            Some(own) if !own.has_word("READ_WRITE") => {
                Handling { read: own.has_word("READ"), write: own.has_word("WRITE") }
            }
            own => {
                Handling { read: true, write: own.is_some() || item.first("HANDLING").is_none() }
            }
        })
    }

    /// The TYPE of a variable.
    pub fn type_of(&self, item: &'a Item) -> Known<Type> {
        let Some((own, name)) =
            self.attribute(item, "TYPE")?.and_then(|own| Some((own, own.words.first()?.clone())))
        else {
            return wrong(item.span, "it has no TYPE; add one".into());
        };
        let size = own.values.first().map(|size| match u16::try_from(self.whole_of(size)?) {
            Ok(size @ 1..) => Ok(size),
            _ => wrong(size.span, "a size is a constant from 1 to 65535; change it".into()),
        });
        Ok(Type { name, size: size.transpose()?, span: own.span })
    }

    pub(super) fn options(&self, item: &'a Item) -> Known<&'a [Node]> {
        Ok(if item.kind == "AXIS" {
            if let Some(fault) = self.edd.fault(item, &["MIN_VALUE", "MAX_VALUE"]) {
                return Err(Unknown::Fault(fault.clone()));
            }
            &item.body
        } else {
            self.guard(item, "TYPE")?.map_or(&[], |own| &own.body)
        })
    }

    /// Of a variable or an axis. Empty where any value of the type will do.
    pub fn ranges(&self, item: &'a Item) -> Known<Vec<Range>> {
        let (options, mut ranges) = (self.options(item)?, BTreeMap::<u16, Range>::new());
        let limits = |key| {
            all(self.entries(options, key)?.into_iter().flat_map(|own| {
                Some(self.number_of(own.values.first()?).map(|value| (own, value)))
            }))
        };
        let (least, most) = both(limits("MIN_VALUE"), limits("MAX_VALUE"))?;
        for (own, value) in least.into_iter().chain(most) {
            if value.real().is_nan() {
                return wrong(own.span, "this limit is NaN; check what it depends on".into());
            }
            let range = ranges.entry(own.number).or_default();
            if (if own.key == "MIN_VALUE" { &mut range.min } else { &mut range.max })
                .replace(value)
                .is_some()
            {
                return wrong(own.span, "this limit is given twice; remove one".into());
            }
        }
        Ok(ranges.into_values().collect())
    }

    /// `None` if the variable lists none. An empty list allows no value.
    pub fn enumerators(&self, item: &'a Item) -> Known<Option<Vec<Enumerator>>> {
        let options = self.options(item)?;
        let one = |row: &Entry| {
            let text = |at: usize| {
                row.values
                    .get(at)
                    .filter(|own| at == 1 || matches!(own.form, Form::Text(_) | Form::Key(_)))
                    .map(|own| self.text_of(own))
                    .transpose()
            };
            Ok(Enumerator { value: self.whole_of(&row.values[0])?, text: text(1)?, help: text(2)? })
        };
        let listed = all(self.entries(options, ROW)?.into_iter().map(one))?;
        let lists_any = crate::syntax::find(options, &|own| own.key == ROW).is_some()
            || self.attribute(item, "TYPE")?.is_some_and(|own| own.had_rows);
        Ok(lists_any.then_some(listed))
    }

    pub(super) fn path_of(&self, expr: &Expr) -> Known<Path> {
        match self.target(expr)? {
            Target::Item(path, _) => Ok(path),
            _ => wrong(expr.span, "this is no item; name one".into()),
        }
    }

    /// ITEMS, MEMBERS, ELEMENTS, VECTORS, Y_VALUES, PRE_WRITE_ACTIONS, or another list.
    pub fn rows(&self, item: &'a Item, key: &str) -> Known<Vec<Row>> {
        let own = if key.ends_with("_ACTIONS") {
            self.guard(item, key)?
        } else {
            self.attribute(item, key)?
        };
        self.rows_in(own.map_or(&[], |own| &own.body), vocabulary::shape(key))
    }

    fn rows_in(&self, nodes: &'a [Node], shape: Shape) -> Known<Vec<Row>> {
        all(self.entries(nodes, ROW)?.into_iter().map(|entry| {
            let mut row = Row {
                qualifiers: entry.words.clone(),
                cells: self.rows_in(&entry.body, Shape::Items)?,
                ..Row::default()
            };
            let mut values = entry.values.iter();
            if matches!(shape, Shape::Members | Shape::Elements)
                && let Some(key) = values.next()
            {
                let name = key.name().filter(|_| shape == Shape::Members);
                row.key = Some(name.map_or_else(
                    || self.whole_of(key).map(|index| index.to_string()),
                    |name| Ok(name.to_string()),
                )?);
            }
            for expr in values.take(2) {
                match &expr.form {
                    Form::Name(name) if vocabulary::is_layout(name) => {
                        row.qualifiers.push(name.clone())
                    }
                    Form::Name(_) | Form::Member(..) | Form::Index(_) if row.path.is_none() => {
                        match self.target(expr)? {
                            Target::Item(path, _) | Target::State(path) => row.path = Some(path),
                            Target::Bits(path, mask) => {
                                (row.path, row.mask) = (Some(path), Some(mask))
                            }
                            Target::Attribute(..) => row.text = Some(self.text_of(expr)?),
                        }
                    }
                    _ => row.text = Some(self.text_of(expr)?),
                }
            }
            Ok(row)
        }))
    }

    /// The two sides of a UNIT, a REFRESH or a WRITE_AS_ONE.
    pub fn relation(&self, item: &'a Item) -> Known<Relation> {
        let side = |key| Ok(self.rows(item, key)?.into_iter().filter_map(|row| row.path).collect());
        both(side("DOMINANT"), side("DEPENDENT"))
            .map(|(dominant, dependent)| Relation { dominant, dependent })
    }

    /// The targets of a SEMANTIC_MAP, each with its own answer.
    pub fn semantics(&self, map: &'a Item) -> Known<Vec<Known<Semantics>>> {
        let plain = |expr: &Expr| {
            if let Form::Text(literal) = &expr.form {
                strings::plain(&self.edd.sources, literal)
            } else {
                String::new()
            }
        };
        let mut found = Vec::new();
        for row in
            self.entries(self.attribute(map, "SEMANTICS")?.map_or(&[], |own| &own.body), ROW)?
        {
            each(&row.body, &mut |target| {
                let pair = |own: &Entry| {
                    Ok((
                        self.whole_of(&own.values[0])?,
                        own.values.get(1).map(plain).unwrap_or_default(),
                    ))
                };
                let values = self
                    .entries(&target.body, ROW)
                    .and_then(|rows| all(rows.into_iter().map(pair)));
                let ids = row.values.iter().map(plain).collect();
                found.push(
                    both(self.path_of(&target.values[0]), values).map(|(path, values)| Semantics {
                        ids,
                        path,
                        values,
                    }),
                );
            });
        }
        Ok(found)
    }
}

impl std::fmt::Display for Range {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (self.min, self.max) {
            (Some(min), Some(max)) => write!(f, "{min} to {max}"),
            (Some(min), None) => write!(f, "at least {min}"),
            (None, Some(max)) => write!(f, "at most {max}"),
            (None, None) => f.write_str("any number"),
        }
    }
}
