//! `test`, `[` and `[[`.

use super::expand::{OPAQUE, Scope};
use super::parse::{Word, literal};

/// `test` and `[`, whose meaning goes by the number of arguments.
pub fn test(scope: &mut Scope, arguments: &[&str]) -> Option<bool> {
    match *arguments {
        [] => Some(false),
        [text] => Some(!text.is_empty()),
        [left, operator, right] if operator.starts_with(['=', '!']) || left != "!" => {
            binary(left, operator, right)
        }
        ["!", _, _]
            if matches!(arguments[1], "-a" | "-o" | "-eq" | "-ne" | "-lt" | "-le" | "-gt" | "-ge") =>
        {
            None
        }
        ["!", ref rest @ ..] if rest.len() <= 3 => test(scope, rest).map(|outcome| !outcome),
        [operator, operand] => unary(scope, operator, operand),
        _ => None,
    }
}

/// In `[[`, words are not split, and the right side of a comparison is a pattern.
pub fn conditional(scope: &mut Scope, words: &[Word]) -> Option<bool> {
    match words {
        [word] => Some(!scope.text(word)?.is_empty()),
        [operator, operand] => {
            let operand = scope.text(operand)?;
            unary(scope, literal(operator)?, &operand)
        }
        [left, operator, right] => {
            let left = scope.text(left).filter(|left| !left.contains(OPAQUE))?;
            match literal(operator)? {
                operator @ ("=" | "==" | "!=") => {
                    Some(scope.pattern(right)?.matches(&left) == (operator != "!="))
                }
                operator => binary(&left, operator, &scope.text(right)?),
            }
        }
        _ => None,
    }
}

fn unary(scope: &mut Scope, operator: &str, operand: &str) -> Option<bool> {
    let holds: fn(std::fs::Metadata) -> bool = match operator {
        "-n" => return Some(!operand.is_empty()),
        "-z" => return Some(operand.is_empty()),
        "-e" => |_| true,
        "-d" => |file| file.is_dir(),
        "-f" => |file| file.is_file(),
        "-s" => |file| file.len() > 0,
        _ => return None,
    };
    Some(scope.file(operand)?.metadata().is_ok_and(holds))
}

fn binary(left: &str, operator: &str, right: &str) -> Option<bool> {
    // bash reads other spellings as octal numbers, or as expressions.
    let number = |text: &str| text.parse::<i32>().ok().filter(|number| number.to_string() == text);
    let order = || Some(number(left)?.cmp(&number(right)?));
    match operator {
        _ if left.contains(OPAQUE) || right.contains(OPAQUE) => None,
        "=" | "==" => Some(left == right),
        "!=" => Some(left != right),
        "-eq" => Some(order()?.is_eq()),
        "-ne" => Some(order()?.is_ne()),
        "-lt" => Some(order()?.is_lt()),
        "-le" => Some(order()?.is_le()),
        "-gt" => Some(order()?.is_gt()),
        "-ge" => Some(order()?.is_ge()),
        _ => None,
    }
}
