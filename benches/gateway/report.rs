//! Medians, ranges and targets.

use std::fmt;

/// One figure from each round.
#[derive(Clone)]
pub struct Sample(pub Vec<f64>);

impl Sample {
    pub fn of<T>(rounds: &[T], figure: impl Fn(&T) -> f64) -> Self {
        Self(rounds.iter().map(figure).collect())
    }

    /// Round by round, since neighbours in time met the same machine.
    pub fn with(&self, other: &Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self(self.0.iter().zip(&other.0).map(|(a, b)| combine(*a, *b)).collect())
    }

    pub fn over(&self, other: &Self) -> Self {
        self.with(other, |a, b| a / b)
    }

    /// The least, the median and the greatest.
    pub fn spread(&self) -> [f64; 3] {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        [sorted[0], sorted[sorted.len() / 2], sorted[sorted.len() - 1]]
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ([least, median, greatest], digits) = (self.spread(), f.precision().unwrap_or(2));
        write!(f, "{median:.digits$} ({least:.digits$} to {greatest:.digits$})")
    }
}

#[derive(Default)]
pub struct Targets(Vec<String>);

impl Targets {
    fn add(&mut self, measure: &str, sample: &Sample, target: String, is_met: bool) {
        self.0.push(format!(
            "| {measure} | {sample} | {target} | {} |",
            if is_met { "met" } else { "missed" }
        ));
    }

    pub fn note(&mut self, measure: &str, sample: Sample) {
        self.0.push(format!("| {measure} | {sample} | | |"));
    }

    pub fn at_least(&mut self, measure: &str, sample: Sample, target: f64) {
        self.add(measure, &sample, format!("at least {target}"), sample.spread()[1] >= target);
    }

    pub fn at_most(&mut self, measure: &str, sample: Sample, target: f64) {
        self.add(measure, &sample, format!("at most {target}"), sample.spread()[1] <= target);
    }

    pub fn print(&self) {
        println!(
            "\n| Measure | Median (range) | Target | |\n|---|---|---|---|\n{}",
            self.0.join("\n")
        );
    }
}
