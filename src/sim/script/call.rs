//! A socket call as a script writes it.

use super::cursor::{Cursor, Parsed, unsupported};

const LARGEST_TRANSFER: usize = 16 << 20;
const CALLS: [&str; 17] = [
    "socket",
    "bind",
    "listen",
    "accept",
    "connect",
    "read",
    "recv",
    "recvfrom",
    "write",
    "send",
    "sendto",
    "close",
    "shutdown",
    "fcntl",
    "ioctl",
    "setsockopt",
    "getsockopt",
];

#[derive(Debug)]
pub(super) struct Call {
    pub name: String,
    pub arguments: Vec<String>,
    pub expected: Result<usize, String>,
}

impl Call {
    pub fn parse(cursor: &mut Cursor) -> Parsed<Self> {
        let name = cursor.word();
        if name.is_empty() {
            return cursor.expected("a call, a packet after < or >, or %{ assert ... }%");
        } else if !CALLS.contains(&name) {
            return unsupported(format!("the call \"{name}\""));
        }
        cursor.expect("(")?;
        let inside = cursor.take_while(|c| c != ')');
        cursor.expect(")").and_then(|()| cursor.expect("="))?;
        let mut depth = 0i32;
        let is_separator = |c| {
            depth += i32::from(c == '{') - i32::from(c == '}');
            c == ',' && depth == 0
        };
        let arguments = inside.split(is_separator).map(|argument| argument.trim().to_owned()).collect();
        let expected = match cursor.take_while(|c| !c.is_whitespace()) {
            "-1" => Err(cursor.word().replace("EWOULDBLOCK", "EAGAIN")),
            // What F_GETFL returns is not looked at.
            _ if inside.contains("F_GETFL") => Ok(0),
            number => Ok(number
                .parse()
                .map_err(|_| "expected the call's result, a number or -1 and an error's name")?),
        };
        Ok(Self { name: name.into(), arguments, expected })
    }

    pub fn text(&self, index: usize) -> &str {
        self.arguments.get(index).map_or("", String::as_str)
    }

    /// Also takes `[1]`, a pointer to a number.
    pub fn number(&self, index: usize) -> Parsed<usize> {
        let number = self
            .text(index)
            .trim_matches(['[', ']'])
            .parse()
            .ok()
            .filter(|&number| number <= LARGEST_TRANSFER);
        number.ok_or_else(|| format!("argument {} must be a number of at most {LARGEST_TRANSFER}", index + 1))
    }

    pub fn has_flag(&self, flag: &str) -> bool {
        self.arguments.iter().flat_map(|argument| argument.split('|')).any(|word| word.trim() == flag)
    }

    pub fn check_message_flags(&self) -> Parsed<()> {
        let known = ["", "0", "MSG_OOB", "MSG_PEEK", "MSG_MORE", "MSG_DONTWAIT", "MSG_NOSIGNAL"];
        self.text(3)
            .split('|')
            .find(|flag| !known.contains(&flag.trim()))
            .map_or(Ok(()), |flag| unsupported(format!("the flag {flag}")))
    }
}
