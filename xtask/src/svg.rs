//! What the pictures share.

/// Makes `text` safe as an element's content. XML cannot hold most control characters.
pub fn escape(text: &str) -> String {
    let text = text.replace(char::is_control, " ");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
