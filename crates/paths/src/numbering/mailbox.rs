//! How a path's number crosses a call without changing the function's signature.
//!
//! The caller leaves it in words of the thread, and the callee answers there. A function that is
//! not exposed is only ever entered by a caller that does so. An exposed one takes the mail only if
//! it is the addressee. Otherwise it may be a signal handler that came between some other writer
//! and reader, so it puts back what it found before it returns.

use crate::probe::{Action, Local, Mail, Sum, Variable};

/// The words that one kind of path uses. The addressee is last: it is read and written after the
/// others, so that whoever finds its own address there finds the rest too.
#[derive(Clone, Copy)]
pub struct Mailbox(pub &'static [Mail]);

impl Mailbox {
    /// Before a call: sends `link`, which is not zero.
    pub fn send(link: Sum, to_exposed: bool) -> Vec<Action> {
        let address = to_exposed.then(|| Action::post(Mail::Addressee, Variable::CalleeAddress));
        [Action::Post(Mail::Link, link)].into_iter().chain(address).collect()
    }

    /// On entry: sets [`Local::Caller`] to what was sent.
    pub fn receive(self, exposed: bool) -> Vec<Action> {
        if !exposed {
            return vec![Action::set(Local::Caller, Mail::Link)];
        }
        let mut actions = self.save();
        actions.push(Action::If {
            left: Local::Saved(Mail::Addressee).into(),
            right: Variable::OwnAddress.into(),
            equal: vec![
                Action::set(Local::Caller, Local::Saved(Mail::Link)),
                Action::set(Local::Saved(Mail::Addressee), 0),
            ],
            different: Vec::new(),
        });
        actions
    }

    /// Takes the mail away, so that no callee can mistake it for its own.
    pub fn save(self) -> Vec<Action> {
        let copies = self.0.iter().map(|&mail| Action::set(Local::Saved(mail), mail));
        copies.chain([Action::post(Mail::Addressee, 0)]).collect()
    }

    pub fn restore(self) -> Vec<Action> {
        self.0.iter().map(|&mail| Action::post(mail, Local::Saved(mail))).collect()
    }
}
