//! A device's endpoints as one string (8.3).

use std::fmt;

use super::node_ref::percent_encode;
use super::{Namespace, NodeRef, SecurityMode, UserToken};

type Policies = Vec<(String, Vec<SecurityMode>)>;

/// Prints as `url;policy{mode}{mode};node;,token;token;`, in the order in which it was filled.
#[derive(Debug, Default)]
pub(crate) struct ScanResult {
    groups: Vec<(String, Policies)>,
    tokens: Vec<UserToken>,
    /// Only for a server with several devices.
    pub node: Option<NodeRef>,
}

fn entry<'a, V: Default>(list: &'a mut Vec<(String, V)>, key: &str) -> &'a mut V {
    let at = list.iter().position(|(known, _)| known == key).unwrap_or_else(|| {
        list.push((key.to_owned(), V::default()));
        list.len() - 1
    });
    &mut list[at].1
}

impl ScanResult {
    pub fn add_endpoint(&mut self, url: &str, policy: &str, mode: SecurityMode) {
        let modes = entry(entry(&mut self.groups, url), policy);
        if let Err(at) = modes.binary_search(&mode) {
            modes.insert(at, mode);
        }
    }

    pub fn add_token(&mut self, token: UserToken) {
        if !self.tokens.contains(&token) {
            self.tokens.push(token);
        }
    }
}

impl fmt::Display for ScanResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A URL keeps its own escapes. No text of a device may pass for a separator.
        let field = |text: &str| text.replace(';', "%3B").replace(',', "%2C");
        for (at, (url, policies)) in self.groups.iter().enumerate() {
            write!(f, "{};", field(url))?;
            for (policy, modes) in policies {
                f.write_str(&percent_encode(policy, &[';', ',', '{', '}']))?;
                modes.iter().try_for_each(|mode| write!(f, "{{{}}}", *mode as u8))?;
                f.write_str(";")?;
            }
            if let Some(NodeRef { namespace: Namespace::Index(index), identifier }) = &self.node
                && at + 1 == self.groups.len()
            {
                write!(f, "{index}:{};", percent_encode(&identifier.to_string(), &[';', ',']))?;
            }
            f.write_str(",")?;
        }
        self.tokens.iter().try_for_each(|token| write!(f, "{token};"))
    }
}
