//! Not built yet: no command makes one.

use super::Collection;

#[derive(Clone, Default)]
pub struct List;

impl Collection for List {
    fn len(&self) -> usize {
        0
    }

    fn encoding(&self) -> &'static str {
        "none"
    }

    fn allocations(&self) -> usize {
        0
    }

    fn allocated_bytes(&self, _samples: usize) -> usize {
        0
    }
}
