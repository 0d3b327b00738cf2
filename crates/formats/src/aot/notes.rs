//! What was assumed or left out in reading an AOT file.

#[derive(Clone, Copy, PartialEq)]
pub(super) enum NoteKind {
    /// A system file can resolve the matter.
    Answerable,
    /// The note holds whatever the system file says.
    Caution,
    /// A caution that sensors are not read, whose text is the reason.
    LeftOut,
}

struct Note {
    /// The sensors that it is about, in backquotes; none if it is about the file.
    sensors: Vec<String>,
    text: String,
    kind: NoteKind,
}

/// Notes in the order in which they arose. One that holds for several sensors is kept once.
#[derive(Default)]
pub(super) struct Notes(Vec<Note>);

impl Notes {
    /// Adds a sentence on something that a system file can resolve.
    pub(super) fn note(&mut self, text: impl Into<String>) {
        self.add(NoteKind::Answerable, None, text);
    }

    /// Adds a note on a sensor, or else on the file. A clause must suit one sensor or several.
    pub(super) fn add(&mut self, kind: NoteKind, sensor: Option<&str>, text: impl Into<String>) {
        let text = text.into();
        let sensor = sensor.map(|name| format!("`{name}`"));
        match self.0.iter_mut().find(|note| note.text == text) {
            Some(note) => note.sensors.extend(sensor.filter(|name| !note.sensors.contains(name))),
            None => self.0.push(Note { sensors: sensor.into_iter().collect(), text, kind }),
        }
    }

    /// Every note as a sentence, and the cautions among them.
    pub(super) fn sentences(&self) -> (Vec<String>, Vec<String>) {
        let cautions = self.0.iter().filter(|note| note.kind != NoteKind::Answerable);
        (self.0.iter().map(Note::sentence).collect(), cautions.map(Note::sentence).collect())
    }
}

impl Note {
    fn sentence(&self) -> String {
        let text = &self.text;
        let names = self.sensors.join(", ");
        match (self.sensors.len(), self.kind) {
            (0, _) => text.clone(),
            (1, NoteKind::LeftOut) => format!("Sensor {names} is left out: {text}."),
            (_, NoteKind::LeftOut) => format!("Sensors {names} are left out: {text}."),
            (1, _) => format!("Sensor {names}: {text}."),
            _ => format!("Sensors {names}: {text}."),
        }
    }
}
