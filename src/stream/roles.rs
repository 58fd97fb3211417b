//! Tells from a channel's name or type whether it is a signal.
//!
//! Names are compared word by word, so `Trig1` is a marker and `Trigeminal` is not. A name that could be a
//! signal's is left a signal: `T` (temperature), `Index` (the finger), `DI` (the first ECG lead).

use super::time_units::TimeUnit;
use crate::track::Role;

/// Words that settle the role wherever they stand in a name. The first role with a match wins.
const DECISIVE: [(Role, &str); 4] = [
    (Role::Text, "annotation annotations comment comments"),
    (Role::Time, "timestamp timestamps datetime"),
    (Role::Marker, "marker markers trigger triggers trig trg dtrig ttl status"),
    (Role::Counter, "counter nseq"),
];

/// Words that settle the role when the rest of the name is only filler and digits.
const ALONE: [(Role, &str); 3] = [
    (Role::Time, "time times stamp date elapsed zeit zeitstempel temps tiempo tempo tijd"),
    (
        Role::Marker,
        "event events stim sti stimulus stimulation stimulations mark mk mrk mkr digital dig din dio sync \
         label labels class epoch trial condition button unused used",
    ),
    (Role::Counter, "seq sequence packet package pkt frame subframe row idx"),
];

const FILLER: &str = "channel chan ch not input in output out id no nr num number index code type value line of day \
                      sub utc unix lsl local device system host pc relative rel absolute abs hz series";

/// Names of things that are measured, and may still rise like a counter or step like a code.
const QUANTITIES: &str = "position pos angle distance displacement encoder ramp step x y z yaw pitch roll heading \
                          velocity speed force";

/// Names of a device's states, which are no signals if they seldom change.
const STATES: &str = "flag flags valid validity battery quality hsi code codes mode state";

/// The role that a channel's name, or its type where a format has one, stands for.
pub fn role_of(name: &str) -> Role {
    // A capital may start a word, as in `unixTime`, or mean nothing, as in `TRiggEr`.
    match role_of_words(&words(name)) {
        Role::Signal => role_of_words(&words(&name.to_lowercase())),
        role => role,
    }
}

fn role_of_words(words: &[String]) -> Role {
    let has = |list: &str| words.iter().any(|word| is_in(list, word));
    let is_filler = |word: &str| is_in(FILLER, word) || TimeUnit::named(word).is_some();
    let only = |list: &str| words.iter().all(|word| is_in(list, word) || is_filler(word));
    let spells_time_unit = |word: &String| TimeUnit::named(word).is_some_and(|unit| unit.is_spelt_out(word));
    let decisive = DECISIVE.iter().find(|(_, list)| has(list));
    match decisive.or_else(|| ALONE.iter().find(|(_, list)| has(list) && only(list))) {
        Some(&(role, _)) => role,
        None if words.iter().any(spells_time_unit) && only("") => Role::Time,
        None if has("sample samples") && has("index idx id no nr num number count") => Role::Counter,
        None => Role::Signal,
    }
}

/// Whether a name says that its channel is a measurement, whatever its values look like.
pub fn names_a_quantity(name: &str) -> bool {
    words(name).iter().any(|word| is_in(QUANTITIES, word))
}

pub fn names_a_state(name: &str) -> bool {
    words(name).iter().chain(&words(&name.to_lowercase())).any(|word| is_in(STATES, word))
}

/// Whether `word` is in a `list` that has spaces between its words.
pub fn is_in(list: &str, word: &str) -> bool {
    list.split_ascii_whitespace().any(|listed| listed == word)
}

/// The runs of letters before any bracket, in lower case, with `camelCase` taken apart.
pub fn words(name: &str) -> Vec<String> {
    let mut words = vec![String::new()];
    let mut previous = ' ';
    for letter in name.chars().take_while(|letter| !"([".contains(*letter)) {
        let is_hump = letter.is_uppercase() && previous.is_lowercase();
        if is_hump || !letter.is_alphabetic() {
            words.push(String::new());
        }
        if let Some(word) = words.last_mut().filter(|_| letter.is_alphabetic()) {
            word.extend(letter.to_lowercase());
        }
        previous = letter;
    }
    // The `n` of `nSeq` or `nFrame` says nothing.
    words.retain(|word| !word.is_empty() && word != "n");
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_all(role: Role, names: &str) {
        for name in names.split('|') {
            assert_eq!(role_of(name), role, "`{name}`");
        }
    }

    #[test]
    fn the_names_that_recorders_give_to_other_things_are_recognised() {
        assert_all(Role::Text, "EDF Annotations|BDF Annotations |comment");
        assert_all(
            Role::Time,
            "timestamps|Time (s)|time_ms|TimeStamp|Time:256Hz|Elapsed time|unixTime|milliSec",
        );
        assert_all(Role::Counter, "Sample Index|nSeq|COUNTER|package_num|SampleNumber|frame|Sub Frame");
        assert_all(
            Role::Marker,
            "Status|DIG DTRIG|STI 014|Marker0|Marker Channel|Digital Channel 0 (D11)|Event Id|TRIGGER|Not Used|stAtUs",
        );
    }

    #[test]
    fn a_name_that_only_resembles_one_of_them_is_a_signal() {
        assert_all(
            Role::Signal,
            "|T7|T|DI|Index|sample|counts|Trigeminal|EMG digital flexor|Right AUX|EXG Channel 0|Ergo-Left|\
             Reaction time EMG|Fp1 (marker side)|µV",
        );
    }
}
