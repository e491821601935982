//! What the EDD says of one variable now: whether it may be written, and with what.

use fdi_opcua_eddl::{Enumerator, Known, Number, Path, Range, Scope};

use super::template::{Template, lineage};
use super::work::Work;
use crate::edd::convert::{fitted, number};
use crate::edd::{allowed, enumerators};
use crate::failure::{Failure, fail};
use crate::text::listed;
use crate::value::edd::{EddType, Item};
use crate::value::{Kind, Value};

/// A value on its way in.
#[derive(Debug, Clone)]
pub(crate) enum Given {
    /// As people see it: scaled, and perhaps as text.
    Shown(Kind),
    /// As conditions and methods see it.
    Raw(Kind),
}

/// By VALIDITY and HANDLING, its own and those of whatever holds it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Access {
    pub is_valid: bool,
    pub may_read: bool,
    pub may_write: bool,
}

impl Access {
    pub(super) fn of(scope: &Scope, path: &Path) -> Known<Self> {
        let mut access = Self { is_valid: true, may_read: true, may_write: true };
        for item in lineage(scope, path)?.into_iter().rev() {
            if !scope.is_valid(item)? {
                return Ok(Self { is_valid: false, may_read: false, may_write: false });
            }
            let handling = scope.handling(item)?;
            access.may_read &= handling.read;
            access.may_write &= handling.write;
        }
        Ok(access)
    }

    pub(super) fn check_valid(self) -> Result<(), Failure> {
        if !self.is_valid {
            fail!(BadInvalidState, "its VALIDITY is false now; change what that depends on first");
        }
        Ok(())
    }

    pub(super) fn check_write(self) -> Result<(), Failure> {
        self.check_valid()?;
        if !self.may_write {
            fail!(
                BadNotWritable,
                "its HANDLING allows no write now; see instrument show for what can be set"
            );
        }
        Ok(())
    }
}

/// How a variable's values are written down.
#[derive(Debug, Clone)]
pub(crate) struct Form {
    pub item: Item,
    pub enumerators: Vec<Enumerator>,
    /// Its SCALING_FACTOR, unless that is 1.
    factor: Option<f64>,
}

/// Takes off the noise that multiplying and dividing leave.
pub(super) fn rounded(real: f64) -> f64 {
    format!("{real:.14e}").parse().unwrap_or(real)
}

impl Template {
    pub(super) fn form(&self, scope: &Scope, path: &Path) -> Known<Form> {
        let (item, variable) = (self.item_of(scope, path)?, scope.item_at(path)?);
        let enumerators = match item.edd_type {
            EddType::Enumerated | EddType::BitEnumerated => enumerators(scope, variable, item)?,
            _ => Vec::new(),
        };
        Ok(Form { enumerators, ..scale(scope, path, item)? })
    }
}

/// With no enumerators, for a value whose own are not known.
pub(super) fn scale(scope: &Scope, path: &Path, item: Item) -> Known<Form> {
    use EddType::{Double, Float, Integer, UnsignedInteger};
    let factor = match item.edd_type {
        Float | Double | Integer | UnsignedInteger => {
            scope.number(scope.item_at(path)?, "SCALING_FACTOR")?
        }
        _ => None,
    };
    let factor = factor.map(Number::real).filter(|factor| *factor != 1.0);
    Ok(Form { item, enumerators: Vec::new(), factor })
}

impl Form {
    pub fn is_secret(&self) -> bool {
        self.item.edd_type == EddType::Password
    }

    pub fn shown(&self, raw: &Kind) -> Kind {
        match (self.factor, raw) {
            // By its shortest text, so that 0.1 does not become 0.10000000149.
            (Some(factor), Kind::Float(real)) => {
                Kind::Double(rounded(real.to_string().parse().unwrap_or(f64::NAN) * factor))
            }
            (Some(factor), _) if let Some(own) = number(raw) => {
                Kind::Double(rounded(own.real() * factor))
            }
            _ => raw.clone(),
        }
    }

    pub fn shown_range(&self, range: &Range) -> Range {
        let Some(factor) = self.factor else { return *range };
        let scaled =
            |limit: Option<Number>| limit.map(|it| Number::Real(rounded(it.real() * factor)));
        let (min, max) = (scaled(range.min), scaled(range.max));
        if factor < 0.0 { Range { min: max, max: min } } else { Range { min, max } }
    }

    /// The texts of the enumerators that a value stands for.
    pub fn meaning(&self, raw: &Kind, language: &str) -> String {
        allowed::texts(&self.enumerators, raw, language).join(" | ")
    }

    /// Whatever its limits are.
    pub(super) fn raw(&self, given: &Given, language: &str) -> Result<Kind, Failure> {
        let kind = match (given, self.factor) {
            (Given::Shown(kind), Some(factor)) => self.unscaled(kind, factor)?,
            (Given::Shown(Kind::Text(text)), None) => {
                allowed::parse(self.item, &self.enumerators, text, language)?
            }
            (Given::Shown(Kind::Null), _) => {
                fail!(BadTypeMismatch, "it was given no value; give one")
            }
            (Given::Shown(kind) | Given::Raw(kind), _) => kind.clone(),
        };
        fitted(self.item, &kind)
    }

    fn unscaled(&self, shown: &Kind, factor: f64) -> Result<Kind, Failure> {
        let double = Item::new(EddType::Double, 0)?;
        let shown = match shown {
            Kind::Text(text) => double.parse(text)?,
            Kind::Float(real) => double.parse(&real.to_string())?,
            other => fitted(double, other)?,
        };
        let real = number(&shown).map_or(f64::NAN, Number::real);
        let raw = rounded(real / factor);
        if real.is_finite() && !raw.is_finite() {
            fail!(
                BadOutOfRange,
                "its SCALING_FACTOR of {factor} leaves no such value; check the EDD"
            );
        } else if !self.item.edd_type.is_integer() {
            return Ok(Kind::Double(raw));
        } else if raw.abs() >= 1e13 {
            fail!(
                BadOutOfRange,
                "a scaled whole number is exact to 13 digits only; give a smaller one"
            );
        } else if rounded(raw.round() * factor) != rounded(real) {
            fail!(BadOutOfRange, "it takes steps of {factor}, and {real} is none; round it");
        }
        Ok(Kind::Double(raw.round()))
    }

    pub(super) fn check(
        &self,
        ranges: &[Range],
        raw: &Kind,
        language: &str,
    ) -> Result<(), Failure> {
        let (all, shown) = (&self.enumerators, Value::from(self.shown(raw)));
        if let Some(whole) = number(raw).and_then(Number::whole).filter(|_| !all.is_empty())
            && !allowed::is_listed(self.item, all, whole)
        {
            fail!(BadOutOfRange, "the EDD allows {}, not {whole}", allowed::choices(all, language));
        } else if !allowed::is_in_range(self.item, ranges, raw) {
            let ranges = listed(ranges.iter().map(|range| self.shown_range(range)));
            fail!(BadOutOfRange, "the EDD allows {ranges}, not {shown}");
        }
        Ok(())
    }
}

pub(super) fn ranges(scope: &Scope, path: &Path) -> Known<Vec<Range>> {
    scope.ranges(scope.item_at(path)?)
}

pub(super) fn default_of(scope: &Scope, path: &Path) -> Known<Option<fdi_opcua_eddl::Value>> {
    let variable = scope.item_at(path)?;
    match scope.value(variable, "DEFAULT_VALUE")? {
        None => scope.value(variable, "INITIAL_VALUE"),
        default => Ok(default),
    }
}

impl Work {
    /// The form of each, by the values at hand and those that it needs.
    pub(super) async fn forms(&mut self, paths: &[Path]) -> Vec<Result<Form, Failure>> {
        let template = self.template.clone();
        self.each(paths, |scope, path| template.form(scope, path)).await
    }

    /// Takes given values as coming ones. One may decide how another is read, so it goes over
    /// them until none changes.
    pub(super) async fn assume(&mut self, given: &[(Path, Given)]) -> Vec<Result<Kind, Failure>> {
        /// A unit, the limits and enumerators that it chooses, and theirs.
        const MAX_PASSES: usize = 4;
        let (paths, mut values) =
            (Vec::from_iter(given.iter().map(|(path, _)| path.clone())), Vec::new());
        for _ in 0..MAX_PASSES {
            let (forms, mut is_settled) = (self.forms(&paths).await, true);
            values.clear();
            for ((path, given), form) in given.iter().zip(forms) {
                let value = form.and_then(|form| form.raw(given, &self.language));
                let old = match &value {
                    Ok(value) => self.coming.insert(path.clone(), value.clone()),
                    Err(_) => self.coming.remove(path),
                };
                is_settled &= match (&old, &value) {
                    (Some(old), Ok(new)) => crate::edd::convert::is_same(old, new),
                    _ => old.is_none() && value.is_err(),
                };
                values.push(value);
            }
            if is_settled {
                break;
            }
        }
        values
    }

    /// Holds coming values against their ranges and enumerators.
    pub(super) async fn check_limits(
        &mut self,
        values: &[(Path, Kind)],
    ) -> Vec<Result<(), Failure>> {
        let (template, language) = (self.template.clone(), self.language.clone());
        let check = |scope: &Scope, (path, value): &(Path, Kind)| {
            Ok(template.form(scope, path)?.check(&ranges(scope, path)?, value, &language))
        };
        self.each(values, check).await.into_iter().map(Result::flatten).collect()
    }

    pub(super) async fn check_access(&mut self, paths: &[Path]) -> Vec<Result<(), Failure>> {
        let all = self.each(paths, Access::of).await;
        all.into_iter().map(|access| access?.check_write()).collect()
    }
}
