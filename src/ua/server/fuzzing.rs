pub(crate) fn fuzz_requests(_: &[u8]) {}
pub(crate) fn fuzz_sessions(_: &[u8]) {}
pub(crate) fn fuzz_subscriptions(_: &[u8]) {}
