//! Sorts a stream's polled commands into groups, by how promptly the device answers them.

/// Which commands are polled together. At first all are, and a group that times out is halved.
/// It lasts as long as the stream.
pub(super) struct Groups(Vec<Member>);

#[derive(Clone, Copy, Default)]
struct Member {
    /// The place at which its group was cut off.
    group: usize,
    pace: Pace,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Pace {
    #[default]
    Prompt,
    Asked,
    Late,
}

impl Groups {
    pub fn new(commands: usize) -> Self {
        Self(vec![Member::default(); commands])
    }

    /// A Read that was under way when the link was lost may have been the cause.
    pub fn suspect_the_unanswered(&mut self) {
        let asked = self.0.iter_mut().filter(|member| member.pace == Pace::Asked);
        asked.for_each(|member| member.pace = Pace::Late);
    }

    pub fn among(&self, places: &[usize], pace: Pace) -> Vec<Vec<usize>> {
        let places = Vec::from_iter(places.iter().copied().filter(|at| self.0[*at].pace == pace));
        places.chunk_by(|a, b| self.0[*a].group == self.0[*b].group).map(Vec::from).collect()
    }

    pub fn mark(&mut self, group: &[usize], pace: Pace) {
        group.iter().for_each(|at| self.0[*at].pace = pace);
    }

    pub fn conclude(&mut self, group: &[usize], is_in_time: bool) {
        self.mark(group, if is_in_time { Pace::Prompt } else { Pace::Late });
        if !is_in_time && group.len() > 1 {
            let half = &group[group.len() / 2..];
            half.iter().for_each(|at| self.0[*at].group = half[0]);
        }
    }
}
