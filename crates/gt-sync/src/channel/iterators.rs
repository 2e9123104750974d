//! The iterators over a receiver, which are alike for each kind.

/// Defines `Iter`, `TryIter` and `IntoIter` for the `Receiver` in scope.
macro_rules! iterators {
    () => {
        /// Waits for each message in turn. [`Receiver::iter`] makes it.
        #[derive(Debug)]
        pub struct Iter<'a, T>(&'a Receiver<T>);

        /// The messages that can be had without waiting. [`Receiver::try_iter`] makes it.
        #[derive(Debug)]
        pub struct TryIter<'a, T>(&'a Receiver<T>);

        /// Like [`Iter`], but it owns the receiver.
        #[derive(Debug)]
        pub struct IntoIter<T>(Receiver<T>);

        impl<T> Iterator for Iter<'_, T> {
            type Item = T;
            #[inline]
            #[track_caller]
            fn next(&mut self) -> Option<T> {
                self.0.recv().ok()
            }
        }

        impl<T> Iterator for TryIter<'_, T> {
            type Item = T;
            #[inline]
            fn next(&mut self) -> Option<T> {
                self.0.try_recv().ok()
            }
        }

        impl<T> Iterator for IntoIter<T> {
            type Item = T;
            #[inline]
            #[track_caller]
            fn next(&mut self) -> Option<T> {
                self.0.recv().ok()
            }
        }

        impl<T> std::iter::FusedIterator for Iter<'_, T> {}
        impl<T> std::iter::FusedIterator for IntoIter<T> {}

        impl<'a, T> IntoIterator for &'a Receiver<T> {
            type Item = T;
            type IntoIter = Iter<'a, T>;
            fn into_iter(self) -> Iter<'a, T> {
                self.iter()
            }
        }

        impl<T> IntoIterator for Receiver<T> {
            type Item = T;
            type IntoIter = IntoIter<T>;
            fn into_iter(self) -> IntoIter<T> {
                IntoIter(self)
            }
        }
    };
}

pub(crate) use iterators;
