//! Finds streams on the network.

use std::sync::Mutex;

use super::description::Element;
use super::liblsl::{Liblsl, StreamInfo};
use crate::failure::{Cause, Failure, Result};
use crate::live::listing::StreamListing;
use crate::live::sync::lock;
use crate::spec::LslInputSpec;

/// How long one search takes. liblsl asks the peers listed in its config half a second after the rest.
const SEARCH_S: f64 = 0.8;
const SEARCHES: usize = 3;

/// Starts the default source id of every stream that latticed sends.
pub const ID_PREFIX: &str = "latticed:";

/// The uids of this process's outlets. One outlives a lost inlet, and often has the type that the spec asks for.
static OWN_UIDS: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// While it lives, the stream with this uid is not found as an input.
pub struct OwnStream(String);

impl OwnStream {
    pub fn new(uid: &str) -> Self {
        lock(&OWN_UIDS).push(uid.to_owned());
        Self(uid.to_owned())
    }
}

impl Drop for OwnStream {
    fn drop(&mut self) {
        lock(&OWN_UIDS).retain(|uid| *uid != self.0);
    }
}

/// Every stream that answers, by name.
pub fn list_streams() -> Result<Vec<StreamListing>> {
    let listing = |info: Element| StreamListing {
        name: info.value("name").into(),
        content_type: info.value("type").into(),
        source_id: info.value("source_id").into(),
        host: info.value("hostname").into(),
        channels: info.channel_count(),
        rate_hz: Some(info.rate_hz()).filter(|&hz| hz > 0.0),
        format: info.value("channel_format").into(),
    };
    let found = Liblsl::load()?.resolve("true()", SEARCH_S);
    let mut streams: Vec<StreamListing> = found.iter().map(StreamInfo::read).map(listing).collect();
    streams.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(streams)
}

/// The one stream that `spec` means. It goes on meaning that source for as long as the process lives, so that one
/// amplifier cannot stand in for another of its type.
pub fn find_stream(lsl: &'static Liblsl, spec: &LslInputSpec) -> Result<(StreamInfo, Element)> {
    static SOURCES: Mutex<Vec<(LslInputSpec, Element)>> = Mutex::new(Vec::new());
    let known = lock(&SOURCES).iter().find(|(known, _)| known == spec).map(|(_, info)| info.clone());
    if let Some(info) = known {
        let id = if info.value("source_id").is_empty() { "hostname" } else { "source_id" };
        return search(lsl, spec, &["name", "type", id].map(|key| (key, info.value(key))));
    }
    let keys = [("name", &spec.name), ("type", &spec.content_type), ("source_id", &spec.source_id)];
    let keys: Vec<(&str, &str)> =
        keys.iter().filter_map(|(key, value)| Some((*key, value.as_deref()?))).collect();
    search(lsl, spec, &keys).inspect(|(_, info)| lock(&SOURCES).push((spec.clone(), info.clone())))
}

fn search(lsl: &'static Liblsl, spec: &LslInputSpec, keys: &[(&str, &str)]) -> Result<(StreamInfo, Element)> {
    let wanted: Vec<String> = keys.iter().map(|(key, value)| format!(" with {key} {value:?}")).collect();
    let wanted = wanted.join(" and");

    let predicate = predicate(keys);
    let mut searches = (0..SEARCHES).map(|_| lsl.resolve(&predicate, SEARCH_S));
    let answers = searches.find(|answers| !answers.is_empty()).unwrap_or_default();
    let mut found: Vec<(Element, StreamInfo)> =
        answers.into_iter().map(|stream| (stream.read(), stream)).collect();
    // Streams that can be filtered come first, and of those, the ones that no latticed has filtered yet.
    let rank =
        |info: &Element| (refusal(info, spec).is_some(), info.value("source_id").starts_with(ID_PREFIX));
    found.sort_by_key(|(info, _)| (rank(info), info.value("name").to_owned()));
    let Some((best, _)) = found.first() else {
        return Err(Failure::unavailable(format!(
            "no LSL stream{wanted} answers: `latticed devices` lists those that do"
        )));
    };
    if let Some(reason) = refusal(best, spec) {
        return Err(Failure::new(
            Cause::BadSpec,
            format!("the LSL stream {:?} {reason}", best.value("name")),
        ));
    }
    let equals = found.iter().filter(|(info, _)| rank(info) == rank(best));
    let equals: Vec<String> = equals
        .map(|(info, _)| format!("{:?} (source_id {:?})", info.value("name"), info.value("source_id")))
        .collect();
    if equals.len() > 1 {
        let message = format!(
            "several LSL streams{wanted} answer: choose {} by `name` or `source_id`",
            equals.join(" or ")
        );
        return Err(Failure::unavailable(message));
    }
    let (info, stream) = found.swap_remove(0);
    Ok((stream, info))
}

fn refusal(info: &Element, spec: &LslInputSpec) -> Option<&'static str> {
    if info.value("channel_format") == "string" {
        return Some("holds text, not samples: choose a stream of numbers");
    }
    (info.rate_hz() <= 0.0 && spec.rate.is_none())
        .then_some("has no regular rate, which a filter needs: if its samples are evenly spaced, give `rate`")
}

/// XPath that matches `keys` in any letter case, and none of our own streams.
fn predicate(keys: &[(&str, &str)]) -> String {
    const CAPITALS: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZ";
    let small = CAPITALS.to_ascii_lowercase();
    let matches = keys.iter().map(|(key, value)| {
        format!("translate({key},'{CAPITALS}','{small}')={}", literal(&value.to_ascii_lowercase()))
    });
    let own = lock(&OWN_UIDS);
    let is_foreign = own.iter().map(|uid| format!("uid!={}", literal(uid)));
    // With no key, a marker stream that starts first is no reason to give up.
    let any = keys.is_empty().then(|| "nominal_srate>0".to_owned());
    matches.chain(any).chain(is_foreign).collect::<Vec<_>>().join(" and ")
}

/// XPath has no escapes, so a text with an apostrophe is joined from pieces.
fn literal(text: &str) -> String {
    if text.contains('\'') {
        format!("concat('{}')", text.replace('\'', "',\"'\",'"))
    } else {
        format!("'{text}'")
    }
}
