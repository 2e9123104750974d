//! Two threads that must both park.

use std::io::{Read, Write};

/// Returns 42.
pub fn hold() -> u8 {
    let runtime =
        gt::Runtime::builder().workers(1).intercept(true).max_os_threads(1).build().unwrap();
    runtime.run(|| {
        let ((mut input, mut output), mut answer) = (std::io::pipe().unwrap(), [0]);
        let (sender, receiver) = std::sync::mpsc::channel();
        gt::spawn(move || output.write_all(&[receiver.recv().unwrap()]).unwrap());
        gt::spawn(move || sender.send(42).unwrap());
        input.read_exact(&mut answer).unwrap();
        answer[0]
    })
}
