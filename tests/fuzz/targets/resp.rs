//! Any bytes parse to the same requests and the same error, whole or a byte at a time.
#![no_main]

use redoubt::resp::{Limits, Parsed, ProtocolError, RequestParser, copy_args};

type Outcome = (Vec<Vec<Vec<u8>>>, Option<ProtocolError>);

fn parse_in_steps(input: &[u8], step: usize) -> Outcome {
    let limits = Limits { bulk_bytes: 1 << 29, authenticated: input.len().is_multiple_of(2) };
    let (mut parser, mut requests, mut start, mut end) =
        (RequestParser::default(), Vec::new(), 0, 0);
    loop {
        let mut args = Vec::new();
        let (size, request) = match parser.parse(&input[start..end], limits, &mut args) {
            Ok(Parsed::Array { size }) => (size, copy_args(&args)),
            Ok(Parsed::Inline { size, words }) => (size, words),
            Ok(Parsed::Incomplete) if end < input.len() => {
                end = input.len().min(end + step);
                continue;
            }
            ended => return (requests, ended.err()),
        };
        start += size;
        requests.push(request);
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    assert_eq!(parse_in_steps(input, 1), parse_in_steps(input, input.len()));
});
