//! A select's arms. The first few lie in the select itself, so that the usual one allocates nothing.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};

use smallvec::SmallVec;

use super::arm::Arm;

/// How many arms need no allocation, if their messages and closures are small.
pub(super) const FEW: usize = 6;

type AnyArm<'a, R> = dyn Arm<'a, R> + 'a;

#[repr(align(16))]
struct Room(UnsafeCell<MaybeUninit<[u8; FEW * 64]>>);

impl Room {
    #[inline(always)]
    fn place(&self, offset: u16) -> *mut u8 {
        self.0.get().cast::<u8>().wrapping_add(offset.into())
    }
}

enum Entry<'a, R> {
    /// Not a pointer, because the room moves with the select.
    InRoom {
        offset: u16,
        typed: fn(*mut u8) -> *mut AnyArm<'a, R>,
    },
    Boxed(ManuallyDrop<Box<AnyArm<'a, R>>>),
}

/// Its owner must [`drain`](Arms::drain) it, or the arms are leaked.
pub(super) struct Arms<'a, R> {
    /// Each `InRoom` stands for a valid arm, and no two of these overlap.
    entries: SmallVec<[Entry<'a, R>; FEW]>,
    room: Room,
    used: usize,
    must_drop: bool,
    owned: PhantomData<Box<AnyArm<'a, R>>>,
}

impl<'a, R> Arms<'a, R> {
    #[inline(always)]
    pub(super) fn new() -> Self {
        let room = Room(UnsafeCell::new(MaybeUninit::uninit()));
        Arms { entries: SmallVec::new(), room, used: 0, must_drop: false, owned: PhantomData }
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Without `must_drop` the arm may be forgotten instead.
    #[inline(always)]
    pub(super) fn push<A: Arm<'a, R> + 'a>(&mut self, arm: A, must_drop: bool) {
        let start = self.used.next_multiple_of(align_of::<A>());
        let fits =
            align_of::<A>() <= align_of::<Room>() && start + size_of::<A>() <= size_of::<Room>();
        let entry = if fits {
            let offset = start as u16;
            // SAFETY: the place is in the room, aligned, and has never been used.
            unsafe { self.room.place(offset).cast::<A>().write(arm) };
            self.used = start + size_of::<A>();
            Entry::InRoom { offset, typed: |place| place.cast::<A>() }
        } else {
            Entry::Boxed(ManuallyDrop::new(Box::new(arm)))
        };
        self.must_drop |= must_drop || !fits;
        self.entries.push(entry);
    }

    #[inline(always)]
    pub(super) fn get(&self, index: usize) -> &AnyArm<'a, R> {
        match &self.entries[index] {
            // SAFETY: the entry stands for an arm of that type.
            Entry::InRoom { offset, typed } => unsafe { &*typed(self.room.place(*offset)) },
            Entry::Boxed(arm) => &***arm,
        }
    }

    #[inline(always)]
    pub(super) fn iter(&self) -> impl Iterator<Item = &AnyArm<'a, R>> {
        (0..self.len()).map(|index| self.get(index))
    }

    #[inline(always)]
    pub(super) fn swap(&mut self, one: usize, other: usize) {
        self.entries.swap(one, other);
    }

    /// Whether dropping any of them could do something.
    #[inline(always)]
    pub(super) fn must_drop(&self) -> bool {
        self.must_drop
    }

    /// Takes out the arms from `first` on, to be dropped one by one.
    pub(super) fn drain(&mut self, first: usize) -> impl Iterator<Item = impl Sized> {
        let room = &self.room;
        self.entries.drain(first..).map(move |entry| Removed(entry, room))
    }
}

struct Removed<'r, 'a, R>(Entry<'a, R>, &'r Room);

impl<R> Drop for Removed<'_, '_, R> {
    fn drop(&mut self) {
        // SAFETY: the entry stood for an arm of that type, which nothing else refers to now.
        unsafe {
            match &mut self.0 {
                Entry::InRoom { offset, typed } => typed(self.1.place(*offset)).drop_in_place(),
                Entry::Boxed(arm) => ManuallyDrop::drop(arm),
            }
        }
    }
}
