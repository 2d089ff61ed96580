//! RESP, the Redis protocol: requests in, replies out.
//!
//! A request is an array of strings, or a line of words as typed into telnet:
//!
//! ```text
//! *2\r\n$3\r\nGET\r\n$1\r\nk\r\n        GET k\r\n
//! ```

mod reply;
mod request;
mod splices;

pub use reply::{Deferred, Protocol, Reply};
pub use request::{Limits, Parsed, ProtocolError, RequestParser};
pub use splices::Splices;

/// A command's name and arguments, as slices of the buffer that they arrived in.
pub type Args<'a> = &'a [&'a [u8]];

/// Appends a line such as `*3\r\n` or `$16\r\n`.
#[inline]
pub fn put_header(out: &mut Vec<u8>, kind: u8, len: usize) {
    match len {
        0..10 => out.extend_from_slice(&[kind, b'0' + len as u8, b'\r', b'\n']),
        10..100 => out.extend_from_slice(&[
            kind,
            b'0' + len as u8 / 10,
            b'0' + len as u8 % 10,
            b'\r',
            b'\n',
        ]),
        100..1000 => {
            let digit = |place: usize| b'0' + (len / place % 10) as u8;
            out.extend_from_slice(&[kind, digit(100), digit(10), digit(1), b'\r', b'\n']);
        }
        _ => put_line(out, kind, itoa::Buffer::new().format(len).as_bytes()),
    }
}

#[inline]
fn put_line(out: &mut Vec<u8>, kind: u8, line: &[u8]) {
    out.push(kind);
    out.extend_from_slice(line);
    out.extend_from_slice(b"\r\n");
}

/// Appends a length-prefixed string.
#[inline]
pub fn put_bulk(out: &mut Vec<u8>, bytes: &[u8]) {
    // Reserved together, or the last two bytes of a large string would double the buffer.
    out.reserve(bytes.len() + 16);
    put_header(out, b'$', bytes.len());
    out.extend_from_slice(bytes);
    out.extend_from_slice(b"\r\n");
}

/// Appends a command as a client would send it.
pub fn put_command(out: &mut Vec<u8>, args: &[impl AsRef<[u8]>]) {
    put_header(out, b'*', args.len());
    args.iter().for_each(|arg| put_bulk(out, arg.as_ref()));
}

/// Borrows owned arguments, to run a command that was stored.
pub fn borrow_args(args: &[Vec<u8>]) -> Vec<&[u8]> {
    args.iter().map(Vec::as_slice).collect()
}

/// Copies arguments out of their buffer, to keep a command for later.
pub fn copy_args(args: Args) -> Vec<Vec<u8>> {
    args.iter().map(|arg| arg.to_vec()).collect()
}
