//! Zeroed memory that costs nothing until it is touched.
//!
//! A dict of 20M keys needs a table of 256 MB. An allocator that reuses memory has to clear it,
//! which stalls the server; fresh pages from the kernel are cleared one by one as they are used.

use std::alloc::{self, Layout};
use std::ptr::{self, NonNull};

/// Blocks of this size or more are mapped directly. It is the size of a huge page.
const MAPPED_FROM: usize = 2 << 20;

/// Allocates zeroed memory, aligned to at most a page. Free it with [`free`].
pub fn zeroed(layout: Layout) -> NonNull<u8> {
    assert!(layout.size() > 0 && layout.align() <= 4096);
    let block = if layout.size() < MAPPED_FROM {
        // SAFETY: the size is not zero.
        unsafe { alloc::alloc_zeroed(layout) }
    } else {
        map(layout.size())
    };
    NonNull::new(block).unwrap_or_else(|| alloc::handle_alloc_error(layout))
}

fn map(size: usize) -> *mut u8 {
    let (protection, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
    // SAFETY: a new anonymous mapping overlaps nothing.
    let block = unsafe { libc::mmap(ptr::null_mut(), size, protection, flags, -1, 0) };
    if block == libc::MAP_FAILED {
        return ptr::null_mut();
    }
    #[cfg(target_os = "linux")]
    // SAFETY: advice on the mapping just made; it changes no contents, and failure is harmless.
    unsafe {
        libc::madvise(block, size, libc::MADV_HUGEPAGE);
    }
    super::alloc::count(size as isize);
    block.cast()
}

/// # Safety
/// `block` came from [`zeroed`] with this `layout`, and is not used again.
pub unsafe fn free(block: NonNull<u8>, layout: Layout) {
    // SAFETY: the same size chooses the same source as in `zeroed`.
    unsafe {
        if layout.size() < MAPPED_FROM {
            alloc::dealloc(block.as_ptr(), layout);
        } else {
            super::alloc::count(-(layout.size() as isize));
            libc::munmap(block.as_ptr().cast(), layout.size());
        }
    }
}
