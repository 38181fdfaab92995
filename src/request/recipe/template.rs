//! Expands a recipe's `${{ … }}` far enough to find names and paths. rattler-build does the rest.

use std::collections::BTreeMap;

use minijinja::value::Kwargs;
use minijinja::{Environment, Error, Value};

use super::{Recipe, alternatives};
use crate::yaml::Node;

/// How many values one text may have, and how many expressions may be worked out to find them.
const MAX_VALUES: usize = 256;
const MAX_EXPRESSIONS: usize = 256;

#[derive(Clone, Copy)]
pub struct Templates<'a>(pub &'a Recipe);

impl<'a> Templates<'a> {
    /// The text for each variant. `None` if it needs something that only rattler-build knows.
    pub fn expand(self, text: &str) -> Option<Vec<String>> {
        if !text.contains("${{") {
            return Some(vec![text.to_owned()]);
        }
        let mut engine = Environment::new();
        engine.add_function("env_exists", |name: String| std::env::var_os(name).is_some());
        engine.add_function("env_get", |name: String, options: Kwargs| -> Result<Value, Error> {
            let default: Option<Value> = options.get("default")?;
            Ok(std::env::var(name).map(Value::from).ok().or(default).unwrap_or_default())
        });
        let mut expansion = Expansion { recipe: self.0, engine: &engine, budget: MAX_EXPRESSIONS };
        Some(expansion.text(text, self.context())?.iter().map(Value::to_string).collect())
    }

    pub fn context(self) -> &'a [(String, Node)] {
        self.0.file.document.get("context").map_or(&[], Node::entries)
    }
}

struct Expansion<'a> {
    recipe: &'a Recipe,
    engine: &'a Environment<'a>,
    budget: usize,
}

impl Expansion<'_> {
    fn text(&mut self, text: &str, context: &[(String, Node)]) -> Option<Vec<Value>> {
        let Some((before, rest)) = text.split_once("${{") else { return Some(vec![text.into()]) };
        let (expression, after) = rest.split_once("}}")?;
        let values = self.expression(expression, context)?;
        if before.is_empty() && after.is_empty() {
            return Some(values);
        }
        product(&values, &self.text(after, context)?, |value, end| format!("{before}{value}{end}").into())
    }

    fn expression(&mut self, source: &str, context: &[(String, Node)]) -> Option<Vec<Value>> {
        self.budget = self.budget.checked_sub(1)?;
        let source = source.replace("env.get(", "env_get(").replace("env.exists(", "env_exists(");
        let expression = self.engine.compile_expression_owned(source).ok()?;
        let mut scopes = vec![BTreeMap::new()];
        for name in expression.undeclared_variables(false) {
            if ["env_get", "env_exists"].contains(&name.as_str()) {
                continue;
            }
            scopes = product(&scopes, &self.variable(&name, context)?, |scope, value| {
                scope.clone().into_iter().chain([(name.clone(), value.clone())]).collect()
            })?;
        }
        scopes.into_iter().map(|scope| expression.eval(Value::from(scope)).ok()).collect()
    }

    fn variable(&mut self, name: &str, context: &[(String, Node)]) -> Option<Vec<Value>> {
        // An entry of `context` sees only those above it.
        let (node, context) = match context.iter().rposition(|(key, _)| key == name) {
            Some(place) => (Some(&context[place].1), &context[..place]),
            None => (self.recipe.variant(name), &[][..]),
        };
        let Some(node) = node else { return Some(vec![self.built_in(name)?]) };
        let mut values = Vec::new();
        for item in alternatives(node) {
            let text = item.text()?;
            match (item.is_quoted, text.parse::<bool>(), text.parse::<i64>()) {
                (false, Ok(flag), _) => values.push(flag.into()),
                (false, _, Ok(number)) => values.push(number.into()),
                _ => values.extend(self.text(text, context)?),
            }
        }
        Some(values)
    }

    fn built_in(&self, name: &str) -> Option<Value> {
        let subdir = self.recipe.subdir;
        Some(match name {
            "target_platform" | "host_platform" | "build_platform" => subdir.as_str().into(),
            "unix" => subdir.is_unix().into(),
            "linux" => subdir.is_linux().into(),
            "osx" => subdir.is_osx().into(),
            "win" => subdir.is_windows().into(),
            "x86_64" => subdir.as_str().ends_with("-64").into(),
            "aarch64" | "arm64" | "ppc64le" => subdir.as_str().ends_with(name).into(),
            _ => return None,
        })
    }
}

fn product<A, B, C>(left: &[A], right: &[B], join: impl Fn(&A, &B) -> C) -> Option<Vec<C>> {
    let pairs = left.iter().flat_map(|one| right.iter().map(move |other| (one, other)));
    (left.len() * right.len() <= MAX_VALUES).then(|| pairs.map(|(one, other)| join(one, other)).collect())
}
