//! Writes replies, in RESP2 or RESP3.
//!
//! A handler says what it means (a map, a float, nothing) and this picks the form. RESP2 has only
//! arrays and strings for most of those; RESP3 has a type for each.
//!
//! One request can ask for a reply of any size: `MGET` may name a large value a million times. So
//! the buffer has a limit, which is checked whenever it has to grow. Past the limit it *overflows*
//! and drops what it is given. Handlers need not notice; the server closes the client afterwards.

use super::{Splices, put_bulk, put_header, put_line};
use crate::structures::element::Element;
use crate::structures::sds::Sds;
use crate::text::number::Digits;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

/// Room for a type byte, any number and the line ends.
const FRAME_BYTES: usize = 25;

/// A buffer of replies.
#[derive(Debug)]
pub struct Reply {
    pub bytes: Vec<u8>,
    pub splices: Splices,
    /// Whether its reader can gather pieces, as a plain socket can.
    pub may_splice: bool,
    pub protocol: Protocol,
    /// The length past which `bytes` is not grown.
    pub limit: usize,
    /// Whether something has been dropped, so that `bytes` must never be sent.
    pub overflowed: bool,
}

impl Default for Reply {
    fn default() -> Self {
        Self {
            bytes: Vec::new(),
            splices: Splices::default(),
            may_splice: false,
            protocol: Protocol::Resp2,
            limit: usize::MAX,
            overflowed: false,
        }
    }
}

/// The place of a header whose length is not known until its items have been written.
#[must_use]
pub struct Deferred(usize);

impl Reply {
    /// Calls `write`, which adds `size` bytes and at most a frame, unless that would pass the limit.
    #[inline(always)]
    fn put(&mut self, size: usize, write: impl FnOnce(&mut Vec<u8>)) {
        if self.bytes.capacity() - self.bytes.len() >= size + FRAME_BYTES || self.grow(size) {
            write(&mut self.bytes);
        }
    }

    #[cold]
    fn grow(&mut self, size: usize) -> bool {
        let len = self.bytes.len();
        self.overflowed |= len + size > self.limit;
        if !self.overflowed {
            // Spare capacity counts against a client, so under a limit there is less of it.
            let step = if self.is_limited() { (len / 4).min(self.limit - len) } else { len };
            self.bytes.reserve_exact(step.max(size + FRAME_BYTES));
        }
        !self.overflowed
    }

    pub fn is_limited(&self) -> bool {
        self.limit != usize::MAX
    }

    /// Frees the buffer, and drops all that is written from now on.
    pub fn abandon(&mut self) {
        *self = Self {
            overflowed: true,
            protocol: self.protocol,
            limit: self.limit,
            ..Self::default()
        };
    }

    /// Drops what has been written from `start` on.
    pub fn truncate(&mut self, start: usize) {
        self.bytes.truncate(start);
        self.splices.truncate(start);
    }

    /// The size of what has been written from `start` on.
    #[inline]
    pub fn bytes_since(&self, start: usize) -> usize {
        let own = self.bytes.len().saturating_sub(start);
        if self.splices.is_empty() { own } else { own + self.splices.bytes_after(start) }
    }

    /// An empty buffer for a part that is written out of order, and then [appended](Self::append).
    pub fn aside(&self) -> Self {
        let used = if self.is_limited() { self.bytes.len() } else { 0 };
        let limit = self.limit.saturating_sub(used);
        Self { limit, protocol: self.protocol, overflowed: self.overflowed, ..Self::default() }
    }

    pub fn append(&mut self, part: &Self) {
        self.overflowed |= part.overflowed;
        self.encoded(&part.bytes);
    }

    /// Bytes that are RESP already.
    #[inline]
    pub fn encoded(&mut self, bytes: &[u8]) {
        self.put(bytes.len(), |out| out.extend_from_slice(bytes));
    }

    #[inline]
    fn header(&mut self, kind: u8, len: usize) {
        self.put(0, |out| put_header(out, kind, len));
    }

    #[inline]
    fn line(&mut self, kind: u8, line: &[u8]) {
        self.put(line.len(), |out| put_line(out, kind, line));
    }

    #[inline]
    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    #[inline]
    pub fn ok(&mut self) {
        self.encoded(b"+OK\r\n");
    }

    /// A status line, which must not contain a line break.
    #[inline]
    pub fn status(&mut self, line: impl AsRef<[u8]>) {
        self.line(b'+', line.as_ref());
    }

    /// An error line that starts with its code, such as `ERR`. Line breaks become spaces.
    pub fn error(&mut self, line: &str) {
        self.line(b'-', line.replace(['\r', '\n'], " ").as_bytes());
    }

    /// Any integer, or a `bool` as 0 or 1. One beyond the range of `i64` is cut to its top.
    #[inline]
    pub fn int(&mut self, value: impl TryInto<i64>) {
        match value.try_into().unwrap_or(i64::MAX) {
            small @ 0..100 => self.header(b':', small as usize),
            value => self.line(b':', itoa::Buffer::new().format(value).as_bytes()),
        }
    }

    #[inline]
    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) {
        let bytes = bytes.as_ref();
        self.put(bytes.len(), |out| put_bulk(out, bytes));
    }

    /// A stored string that may be large, and is then not copied. Under a limit it is, since
    /// growing is what checks the limit.
    #[inline(never)]
    pub fn shared(&mut self, string: &Sds) {
        if self.may_splice
            && !self.is_limited()
            && let Some(string) = string.share()
        {
            self.header(b'$', string.len());
            self.splices.add(self.bytes.len(), string);
            self.encoded(b"\r\n");
        } else {
            self.bulk(&**string);
        }
    }

    /// A stored string, however it is held.
    #[inline]
    pub fn element(&mut self, element: Element) {
        match element {
            Element::Bytes(bytes) => self.bulk(bytes),
            Element::Int(value) => self.bulk(itoa::Buffer::new().format(value)),
        }
    }

    #[inline]
    pub fn element_or_null(&mut self, element: Option<Element>) {
        match element {
            Some(element) => self.element(element),
            None => self.null(),
        }
    }

    /// An array of stored strings, when their number is known.
    pub fn elements<'a>(&mut self, len: usize, elements: impl IntoIterator<Item = Element<'a>>) {
        self.array(len);
        elements.into_iter().for_each(|element| self.element(element));
    }

    /// An array of strings.
    pub fn bulks(
        &mut self,
        items: impl IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    ) {
        let items = items.into_iter();
        self.array(items.len());
        items.for_each(|item| self.bulk(item));
    }

    pub fn float(&mut self, value: f64) {
        self.float_text(&Digits::float(value));
    }

    /// A float that is already written out.
    pub fn float_text(&mut self, digits: &[u8]) {
        match self.protocol {
            Protocol::Resp2 => self.bulk(digits),
            Protocol::Resp3 => self.line(b',', digits),
        }
    }

    pub fn boolean(&mut self, value: bool) {
        match self.protocol {
            Protocol::Resp2 => self.int(value),
            Protocol::Resp3 => self.line(b'#', if value { b"t" } else { b"f" }),
        }
    }

    pub fn big_number(&mut self, digits: &[u8]) {
        match self.protocol {
            Protocol::Resp2 => self.bulk(digits),
            Protocol::Resp3 => self.line(b'(', digits),
        }
    }

    /// Text for people to read as it is, such as `INFO`'s.
    pub fn text(&mut self, text: impl AsRef<[u8]>) {
        self.verbatim(*b"txt", text.as_ref());
    }

    pub fn verbatim(&mut self, format: [u8; 3], text: &[u8]) {
        if !self.is_resp3() {
            return self.bulk(text);
        }
        self.header(b'=', text.len() + 4);
        self.encoded(&format);
        self.line(b':', text);
    }

    /// No string.
    #[inline]
    pub fn null(&mut self) {
        let null: &[u8] = if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" };
        self.encoded(null);
    }

    /// No array.
    pub fn null_array(&mut self) {
        let null: &[u8] = if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" };
        self.encoded(null);
    }

    /// The header of an array; `len` items must follow.
    #[inline]
    pub fn array(&mut self, len: usize) {
        self.header(b'*', len);
    }

    /// The header of a map; a key and a value must follow for each pair.
    pub fn map(&mut self, pairs: usize) {
        self.aggregate(b'%', pairs, 2 * pairs);
    }

    /// One pair of a map.
    pub fn text_field(&mut self, name: &str, value: impl AsRef<[u8]>) {
        self.bulk(name);
        self.bulk(value);
    }

    /// One pair of a map.
    pub fn int_field(&mut self, name: &str, value: impl TryInto<i64>) {
        self.bulk(name);
        self.int(value);
    }

    pub fn set(&mut self, len: usize) {
        self.aggregate(b'~', len, len);
    }

    /// The header of a message that answers no request.
    pub fn push(&mut self, len: usize) {
        self.aggregate(b'>', len, len);
    }

    /// The header of a list of pairs, such as members with scores: flat in RESP2, nested in RESP3.
    /// Start each with [`pair`](Self::pair).
    pub fn pairs(&mut self, pairs: usize) {
        self.aggregate(b'*', pairs, 2 * pairs);
    }

    pub fn pair(&mut self) {
        if self.is_resp3() {
            self.array(2);
        }
    }

    fn aggregate(&mut self, resp3_kind: u8, resp3_len: usize, resp2_len: usize) {
        match self.protocol {
            Protocol::Resp2 => self.array(resp2_len),
            Protocol::Resp3 => self.header(resp3_kind, resp3_len),
        }
    }

    /// Marks the place of a header, to be written by [`finish`](Self::finish).
    pub fn defer(&self) -> Deferred {
        Deferred(self.bytes.len())
    }

    /// Writes a deferred header: `reply.finish(place, Reply::array, len)`.
    pub fn finish(&mut self, place: Deferred, header: fn(&mut Self, usize), len: usize) {
        debug_assert_eq!(self.splices.bytes_after(place.0), 0, "a splice cannot move up");
        let end = self.bytes.len();
        header(self, len);
        if !self.overflowed {
            let header_size = self.bytes.len() - end;
            self.bytes[place.0..].rotate_right(header_size);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(protocol: Protocol) -> String {
        let mut reply = Reply { protocol, ..Reply::default() };
        let place = reply.defer();
        reply.float(1.5);
        reply.null();
        reply.finish(place, Reply::map, 1);
        String::from_utf8(reply.bytes).unwrap()
    }

    #[test]
    fn a_reply_stops_growing_at_its_limit() {
        let writers: [fn(&mut Reply); 4] = [
            |reply| reply.bulk([0; 300]),
            |reply| reply.int(i64::MAX),
            Reply::null,
            |reply| {
                let mut part = reply.aside();
                part.status("OK");
                reply.append(&part);
            },
        ];
        for write in writers {
            let mut reply = Reply { limit: 1000, ..Reply::default() };
            let place = reply.defer();
            (0..10_000).for_each(|_| write(&mut reply));
            reply.finish(place, Reply::array, 10_000);
            assert!(reply.overflowed && reply.bytes.capacity() <= 1000 + FRAME_BYTES);
        }
    }

    #[test]
    fn the_protocol_chooses_the_form() {
        assert_eq!(written(Protocol::Resp2), "*2\r\n$3\r\n1.5\r\n$-1\r\n");
        assert_eq!(written(Protocol::Resp3), "%1\r\n,1.5\r\n_\r\n");
    }
}
