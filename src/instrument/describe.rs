//! Parameters as they stand now: their descriptions, and their values as people see them.

use chrono::{DateTime, Utc};
use fdi_opcua_eddl::{Known, Path, Range, Scope, Text, Unknown};

use super::rules::{Access, Form, ranges, scale};
use super::store::{ABOUT, parse_stored};
use super::template::has_class;
use super::work::{Reading, Work};
use crate::failure::{Failure, fail, failure};
use crate::profile::Service;
use crate::text::brief;
use crate::value::edd::{EddType, Item, unit_symbol};
use crate::value::{Kind, Value};

#[derive(Debug, Clone)]
pub(crate) struct Parameter {
    pub path: Path,
    pub label: String,
    pub help: String,
    pub unit: String,
    pub display_format: String,
    /// `None` where that is not known.
    pub access: Option<Access>,
    pub item: Option<Item>,
    /// Each enumerator's value, text and help.
    pub choices: Vec<(i128, String, String)>,
    /// Scaled.
    pub ranges: Vec<Range>,
    pub lives_in_host: bool,
    pub is_dynamic: bool,
    /// Why something of it is not known.
    pub problem: Option<Failure>,
}

/// A value with what it takes to read it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Shown {
    pub name: String,
    pub label: String,
    /// Scaled. `None` if the status is Bad.
    pub value: Option<Kind>,
    /// The value as it may be typed.
    pub text: String,
    /// The texts of its enumerators.
    pub meaning: String,
    pub unit: String,
    pub status: Failure,
    pub source_time: Option<DateTime<Utc>>,
    pub is_default: bool,
    /// Such as that its unit could not be read.
    pub warning: String,
}

impl Shown {
    pub fn failed(name: &str, status: Failure) -> Self {
        let (label, text, meaning, unit, warning) = Default::default();
        Self {
            name: brief(name),
            label,
            value: None,
            text,
            meaning,
            unit,
            status,
            source_time: None,
            is_default: false,
            warning,
        }
    }
}

pub(super) fn text(scope: &Scope, path: &Path, key: &str, language: &str) -> Known<String> {
    let text = scope.text(scope.item_at(path)?, key)?;
    Ok(text.map(|text| text.in_language(language).to_owned()).unwrap_or_default())
}

impl Work {
    /// The variables that each name stands for: a record or an array has several.
    /// A suggestion looks at every item, so a long list of names gets none.
    pub(super) async fn resolve(
        &mut self,
        names: &[String],
        may_suggest: bool,
    ) -> Vec<Result<Vec<Path>, Failure>> {
        let paths = Vec::from_iter(names.iter().map(|name| match may_suggest {
            true => self.template.path(name),
            false => name.parse().map_err(|why| failure!(BadBrowseNameInvalid, "{why}")),
        }));
        let leaves = |scope: &Scope, path: &Result<Path, Failure>| {
            let Ok(path) = path else { return Ok(path.clone().map(|_| Vec::new())) };
            let kind = match scope.item_at(path) {
                Err(Unknown::Fault(problem)) => {
                    return Ok(Err(failure!(BadNoMatch, "{}", problem.message)));
                }
                item => item?.kind,
            };
            match kind {
                "VARIABLE" | "RECORD" | "ARRAY" => scope.leaves(path).map(Ok),
                _ => Ok(Err(failure!(
                    BadNoMatch,
                    "it is a {kind}, which has no value; name a variable"
                ))),
            }
        };
        self.each(&paths, leaves).await.into_iter().map(Result::flatten).collect()
    }

    pub(super) async fn texts(&mut self, paths: &[Path], key: &str) -> Vec<String> {
        let language = self.language.clone();
        let all = self.each(paths, |scope, path| text(scope, path, key, &language)).await;
        all.into_iter().map(Result::unwrap_or_default).collect()
    }

    /// In English, as they are stored.
    pub(super) async fn plain_units(&mut self, paths: &[Path]) -> Vec<Result<String, Failure>> {
        let language = std::mem::replace(&mut self.language, "en".to_owned());
        let units = self.units(paths).await;
        self.language = language;
        units
    }

    pub(super) async fn units(&mut self, paths: &[Path]) -> Vec<Result<String, Failure>> {
        let relations = match self.relations().await {
            Ok(relations) => relations,
            Err(failure) => return vec![Err(failure); paths.len()],
        };
        let mut holders =
            Vec::from_iter(paths.iter().filter_map(|path| relations.unit_of(path)).cloned());
        holders.sort();
        holders.dedup();
        let (readings, forms) = (self.read(&holders).await, self.forms(&holders).await);
        let language = self.language.clone();
        let named = Vec::from_iter(readings.into_iter().zip(forms).map(|(reading, form)| {
            let (value, form) = (reading.good()?, form?);
            if form.is_secret() {
                fail!(BadNotReadable, "a password is no unit; mend the EDD");
            }
            let meaning = Some(form.meaning(value, &language)).filter(|text| !text.is_empty());
            Ok(meaning.unwrap_or_else(|| match value {
                Kind::Text(text) => text.clone(),
                Kind::Int(id) if let Some(symbol) = unit_symbol((*id).into()) => symbol.to_owned(),
                Kind::Uint(id) if let Some(symbol) = unit_symbol((*id).into()) => symbol.to_owned(),
                code => format!("(unit {})", Value::from(code.clone())),
            }))
        }));
        let unit = |scope: &Scope, path: &Path| match relations
            .unit_of(path)
            .map(|own| (own, holders.binary_search(own)))
        {
            Some((holder, Ok(at))) => Ok(named[at]
                .clone()
                .map_err(|it: Failure| it.at(format!("its unit {}", brief(holder))))),
            _ => text(scope, path, "CONSTANT_UNIT", &language).map(Ok),
        };
        self.each(paths, unit).await.into_iter().map(Result::flatten).collect()
    }

    /// By the EDD's conditions and, online, by the commands that it has.
    pub(super) async fn access(&mut self, paths: &[Path]) -> Vec<Result<Access, Failure>> {
        let (template, is_online) = (self.template.clone(), self.line.is_some());
        let access = |scope: &Scope, path: &Path| {
            let mut access = Access::of(scope, path)?;
            if is_online && !template.lives_in_host(scope, path)? {
                access.may_read &= template.has_route(path, Service::Read);
                access.may_write &= template.has_route(path, Service::Write);
            }
            Ok(access)
        };
        self.each(paths, access).await
    }

    pub(super) async fn parameters(&mut self, paths: &[Path]) -> Vec<Parameter> {
        let template = self.template.clone();
        let mut access = self.access(paths).await.into_iter();
        let mut units = self.units(paths).await.into_iter();
        let mut forms = self.forms(paths).await.into_iter();
        let mut limits = self.each(paths, ranges).await.into_iter();
        let place = |scope: &Scope, path: &Path| {
            Ok((template.lives_in_host(scope, path)?, has_class(scope, path, "DYNAMIC")?))
        };
        let mut places = self.each(paths, place).await.into_iter();
        let mut labels = self.texts(paths, "LABEL").await.into_iter();
        let mut helps = self.texts(paths, "HELP").await.into_iter();
        let mut formats = self.texts(paths, "DISPLAY_FORMAT").await.into_iter();
        let worded = |text: &Option<Text>| {
            text.as_ref().map_or("", |own| own.in_language(&self.language)).to_owned()
        };
        let parameter = |path: &Path| {
            let (access, unit, form, limits) =
                (access.next()?, units.next()?, forms.next()?, limits.next()?);
            let (lives_in_host, is_dynamic) = places.next()?.unwrap_or_default();
            let problems = [
                access.as_ref().err(),
                form.as_ref().err(),
                limits.as_ref().err(),
                unit.as_ref().err(),
            ];
            let problem = problems.into_iter().flatten().next().cloned();
            let is_guarded = form.is_ok() && limits.is_ok();
            let scaled = |(form, all): (&Form, Vec<Range>)| {
                all.iter().map(|it| form.shown_range(it)).collect()
            };
            Some(Parameter {
                path: path.clone(),
                label: labels.next()?,
                help: helps.next()?,
                unit: unit.unwrap_or_default(),
                display_format: formats.next()?,
                access: access
                    .ok()
                    .map(|own| Access { may_write: own.may_write && is_guarded, ..own }),
                ranges: form.as_ref().ok().zip(limits.ok()).map(scaled).unwrap_or_default(),
                item: form.as_ref().ok().map(|own| own.item),
                choices: form
                    .iter()
                    .flat_map(|own| &own.enumerators)
                    .map(|own| (own.value, worded(&own.text), worded(&own.help)))
                    .collect(),
                lives_in_host,
                is_dynamic,
                problem,
            })
        };
        paths.iter().filter_map(parameter).collect()
    }

    /// A value and its unit are read in the same request.
    pub(super) async fn get(&mut self, paths: &[Path]) -> Vec<Shown> {
        let obstacles = self.obstacles(paths).await;
        let relations = self.relations().await.unwrap_or_default();
        let open = paths.iter().zip(&obstacles).filter(|(_, obstacle)| obstacle.is_none());
        let wanted = open.flat_map(|(path, _)| [Some(path), relations.unit_of(path)]).flatten();
        self.fetch(wanted.cloned().collect()).await;
        let reading = |(path, obstacle): (&Path, Option<Failure>)| {
            (path.clone(), obstacle.map_or_else(|| self.reading(path), |it| Reading::of(Err(it))))
        };
        let readings = paths.iter().zip(obstacles).map(reading).collect();
        let mut shown = self.present(readings).await;
        for (at, (stored, misfit)) in self.unit_misfits(paths).await {
            (shown[at].unit, shown[at].warning) = (stored, misfit.message);
        }
        shown
    }

    /// By their places: the stored values whose unit is another now, with the one that they have.
    pub(super) async fn unit_misfits(&mut self, paths: &[Path]) -> Vec<(usize, (String, Failure))> {
        let Some(Ok(rows)) = &self.stored else { return Vec::new() };
        let stored = paths.iter().enumerate().filter_map(|(at, path)| {
            let is_stored = !self.coming.contains_key(path) && !self.assigned.contains_key(path);
            let row = rows.get(&path.to_string()).filter(|_| is_stored)?;
            (!row.unit.is_empty()).then(|| (path.clone(), (at, row.unit.clone())))
        });
        let (paths, stored): (Vec<_>, Vec<_>) = stored.unzip();
        let misfit = |(now, (at, then)): (Result<String, Failure>, (usize, String))| {
            let now = now.ok().filter(|now| now.trim() != then.trim())?;
            let failure = failure!(
                BadDominantValueChanged,
                "it was stored in {}, and its unit is now {}; nothing is converted, so set it anew",
                brief(&then),
                brief(now)
            );
            Some((at, (then, failure)))
        };
        self.plain_units(&paths).await.into_iter().zip(stored).filter_map(misfit).collect()
    }

    /// What keeps each from being shown. One whose conditions are not known is shown.
    pub(super) async fn obstacles(&mut self, paths: &[Path]) -> Vec<Option<Failure>> {
        let template = self.template.clone();
        let is_secret = |scope: &Scope, path: &Path| {
            Ok(template.item_of(scope, path)?.edd_type == EddType::Password)
        };
        let (secrets, access) = (self.each(paths, is_secret).await, self.access(paths).await);
        let obstacle = |(is_secret, access): (Result<bool, Failure>, Result<Access, Failure>)| {
            if is_secret? {
                fail!(BadNotReadable, "a password is never shown");
            } else if let Ok(access) = access
                && !access.may_read
            {
                access.check_valid()?;
                fail!(
                    BadNotReadable,
                    "it can only be written, by its HANDLING or since no command reads it"
                );
            }
            Ok(())
        };
        secrets.into_iter().zip(access).map(obstacle).map(Result::err).collect()
    }

    /// Scales values and names their units, by the values at hand.
    pub(super) async fn present(&mut self, readings: Vec<(Path, Reading)>) -> Vec<Shown> {
        let template = self.template.clone();
        let all = Vec::from_iter(readings.iter().map(|(path, _)| path.clone()));
        let valued = Vec::from_iter(
            readings.iter().filter(|(_, own)| own.value.is_some()).map(|(path, _)| path.clone()),
        );
        let scales = self
            .each(&valued, |scope, path| scale(scope, path, template.item_of(scope, path)?))
            .await;
        let mut facts =
            scales.into_iter().zip(self.forms(&valued).await).zip(self.units(&valued).await);
        let labels = self.texts(&all, "LABEL").await;
        let shown = |((path, reading), label): ((Path, Reading), String)| {
            let Reading { value, status, source_time, is_default } = reading;
            let mut shown = Shown {
                name: path.to_string(),
                label,
                source_time,
                is_default,
                ..Shown::failed("", status)
            };
            match value.and_then(|raw| Some((raw, facts.next()?))) {
                None => {}
                Some((_, ((Err(failure), _), _))) => {
                    shown.status = failure.at("its SCALING_FACTOR")
                }
                Some((_, ((Ok(scale), _), _))) if scale.is_secret() => {}
                Some((raw, ((Ok(scale), form), unit))) => {
                    let value = shown.value.insert(scale.shown(&raw));
                    shown.text = crate::edd::convert::to_text(scale.item, value);
                    shown.meaning =
                        form.map(|form| form.meaning(&raw, &self.language)).unwrap_or_default();
                    shown.unit =
                        unit.map_err(|failure| shown.warning = failure.message).unwrap_or_default();
                }
            }
            shown
        };
        readings.into_iter().zip(labels).map(shown).collect()
    }

    /// The stored values that the EDD no longer takes, each with why.
    pub(super) async fn misfits(&mut self) -> Vec<(String, Failure)> {
        self.load_stored().await;
        let rows = self.stored.clone().and_then(Result::ok).unwrap_or_default();
        let rows = Vec::from_iter(rows.into_iter().filter(|(name, _)| !name.starts_with(ABOUT)));
        let (template, language) = (self.template.clone(), self.language.clone());
        let judge = |scope: &Scope, (name, row): &(String, super::store::Row)| {
            let Some(path) = name.parse().ok().filter(|path| template.item_of(scope, path).is_ok())
            else {
                return Ok(Err(failure!(
                    BadNoMatch,
                    "its stored value {} is kept, but the EDD has no such variable",
                    brief(&row.value)
                )));
            };
            let (form, ranges) = (template.form(scope, &path)?, ranges(scope, &path)?);
            Ok(parse_stored(form.item, row).and_then(|raw| form.check(&ranges, &raw, &language)))
        };
        let judged = self.each(&rows, judge).await.into_iter().zip(rows);
        let mut all =
            Vec::from_iter(judged.filter_map(|(own, (name, _))| Some((name, own.ok()?.err()?))));
        for (at, (_, misfit)) in self.unit_misfits(&template.parameters).await {
            all.push((template.parameters[at].to_string(), misfit));
        }
        all
    }
}
