//! What the next context in a slot inherits from the last.
//!
//! A retired TCB differs from a new one in some words, which refer to things that glibc gives no way
//! to free, such as its share of a malloc arena. Most TCBs have the same ones, and share a copy.

use std::num::NonZeroU32;
use std::sync::Arc;

use super::glibc::WORD;
use super::switch::Sprout;

/// An offset from the thread pointer, and what is there.
type Word = (isize, usize);

/// Enough for a set with each of malloc's arenas on a small machine, and quick to search.
const MOST_REMEMBERED: usize = 32;
/// Nearly all words are zero, so this many are tested together.
const AT_ONCE: usize = 16;

#[derive(Default)]
pub(super) struct Remains {
    words: Option<Arc<[Word]>>,
    pub(super) owner_id: Option<NonZeroU32>,
    pub(super) sprout: Option<Box<Sprout>>,
}

impl Remains {
    /// Those of a slot that `generator` has just made.
    pub(super) fn new(sprout: Sprout) -> Remains {
        Remains { sprout: Some(Box::new(sprout)), ..Remains::default() }
    }

    pub(super) fn words(&self) -> impl Iterator<Item = Word> {
        self.words.as_deref().unwrap_or_default().iter().copied()
    }
}

/// Gathers the words of one TCB after another.
#[derive(Default)]
pub(super) struct Words {
    present: Vec<Word>,
    /// Those of earlier TCBs, the most recently matched last.
    remembered: Vec<Arc<[Word]>>,
}

impl Words {
    /// Adds those of `words` that are not zero. They begin at the offset `start`.
    pub(super) fn note(&mut self, start: isize, words: &[usize]) {
        for (group, words) in words.chunks(AT_ONCE).enumerate() {
            if words.iter().fold(0, |all, word| all | word) == 0 {
                continue;
            }
            for (index, &word) in words.iter().enumerate().filter(|(_, word)| **word != 0) {
                self.present.push((start + ((group * AT_ONCE + index) * WORD) as isize, word));
            }
        }
    }

    /// The remains of the TCB whose words have been noted.
    pub(super) fn finish(
        &mut self,
        owner_id: Option<NonZeroU32>,
        sprout: Option<Sprout>,
    ) -> Remains {
        let words = match self.remembered.iter().rposition(|words| **words == *self.present) {
            Some(index) => self.remembered.remove(index),
            None => self.present.as_slice().into(),
        };
        if self.remembered.len() == MOST_REMEMBERED {
            self.remembered.remove(0);
        }
        self.remembered.push(words.clone());
        self.present.clear();
        Remains { words: Some(words), owner_id, sprout: sprout.map(Box::new) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_words_are_shared_and_every_set_comes_back_whole() {
        let mut words = Words::default();
        let mut retire = |value: usize| {
            words.note(-16, &[0, value]);
            words.note(0, &[7, 0, 0]);
            words.finish(None, None)
        };
        let values =
            (0..4 * MOST_REMEMBERED).map(|index| if index % 2 == 0 { 1 } else { index + 1 });
        let all: Vec<_> = values.map(|value| (value, retire(value))).collect();
        for (value, remains) in &all {
            assert_eq!(Vec::from_iter(remains.words()), [(-8, *value), (0, 7)]);
        }
        assert!(Arc::strong_count(all[0].1.words.as_ref().unwrap()) > all.len() / 2);
    }
}
