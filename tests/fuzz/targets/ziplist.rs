//! Bytes that pass as a ziplist can be walked both ways and edited, and still pass.
#![no_main]

use redoubt::structures::element::Element;
use redoubt::structures::ziplist::Ziplist;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(mut list) = Ziplist::from_bytes(bytes) else { return };
    let mut model: Vec<_> = list.iter().map(Element::to_vec).collect();
    let index = bytes.len() % (model.len() + 1);
    list.insert(list.seek(index), Element::Bytes(bytes));
    model.insert(index, bytes.to_vec());
    list.remove(list.start(), 1);
    model.remove(0);

    assert_eq!(Ziplist::from_bytes(list.as_bytes()).err(), None);
    assert!(list.iter().rev().map(Element::to_vec).eq(model.into_iter().rev()));
});
