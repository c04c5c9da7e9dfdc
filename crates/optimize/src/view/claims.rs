//! What the compiler claims about an access: its type, and its `restrict` scopes.

use std::sync::Arc;

use crate::code::Shape;

#[derive(Clone, Debug, Default)]
pub struct Claims {
    pub tag: Option<Arc<TypeTag>>,
    /// The scopes that it is in, and those whose accesses it never meets. Both are sorted.
    pub scopes: Option<Arc<[Scope]>>,
    pub avoided_scopes: Option<Arc<[Scope]>>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TypeTag {
    /// The type of what is read or written.
    pub accessed: Shape,
    /// The outermost structure, each member on the way to that type, and then the types that may
    /// stand for it, up to the root of its language. Each comes with the access's offset in it.
    pub path: Vec<(Shape, u64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Scope {
    pub domain: Shape,
    pub id: Shape,
}

impl TypeTag {
    /// Whether `inner` may be an access to a part of what this is an access to, at the same place.
    fn may_enclose(&self, inner: &Self) -> bool {
        let (outermost, offset) = inner.path[0];
        self.path.iter().any(|&(ty, at)| {
            ty == outermost && (at == offset || ty == self.accessed || ty == inner.accessed)
        })
    }

    /// With no tag, an access may be of any type.
    pub(super) fn may_alias(first: Option<&Self>, second: Option<&Self>) -> bool {
        let (Some(a), Some(b)) = (first, second) else { return true };
        a.root() != b.root() || a.may_enclose(b) || b.may_enclose(a)
    }

    pub(super) fn is_member(&self) -> bool {
        self.path[0].0 != self.accessed
    }

    fn root(&self) -> Option<Shape> {
        self.path.last().map(|step| step.0)
    }
}

impl Claims {
    pub(super) fn scopes_may_alias(&self, other: &Self) -> bool {
        !self.avoids(other) && !other.avoids(self)
    }

    /// Whether, in some domain, it avoids every scope that `other` is in.
    fn avoids(&self, other: &Self) -> bool {
        let (Some(avoided), Some(scopes)) = (&self.avoided_scopes, &other.scopes) else {
            return false;
        };
        let mut domains = scopes.chunk_by(|a, b| a.domain == b.domain);
        domains.any(|scopes| scopes.iter().all(|scope| avoided.binary_search(scope).is_ok()))
    }
}
