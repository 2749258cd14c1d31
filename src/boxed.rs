//! Puts a large future on the heap without copying it there.

use std::pin::Pin;

/// Like `Box::pin(make())`. That copies all the room that the future will ever need, though a new
/// one holds only its arguments. With the memory taken first, the compiler writes just those.
#[inline]
pub(crate) fn boxed<F: Future>(make: impl FnOnce() -> F) -> Pin<Box<F>> {
    let memory = Box::new_uninit();
    Box::into_pin(Box::write(memory, make()))
}
