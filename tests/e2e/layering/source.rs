//! Just enough of a Rust parser to list the paths that a file names, outside its tests.

use std::path::Path;

pub struct Source {
    /// From the crate's `src`.
    pub file: String,
    pub module: Vec<String>,
    /// With the braces of a `use` multiplied out.
    paths: Vec<Vec<String>>,
}

/// Every file under a folder of the repository, except those that hold only tests.
pub fn read_crate(folder: &str) -> Vec<Source> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    let mut sources = Vec::new();
    let mut folders = vec![root.clone()];
    while let Some(folder) = folders.pop() {
        for entry in std::fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let file = path.strip_prefix(&root).unwrap().to_str().unwrap();
            if file.trim_end_matches(".rs").ends_with("tests") {
                continue;
            }
            if path.is_dir() {
                folders.push(path);
            } else if file.ends_with(".rs") {
                let code = std::fs::read_to_string(&path).unwrap();
                sources.push(Source::parse(file, &code));
            }
        }
    }
    sources.sort_by(|a, b| a.file.cmp(&b.file));
    sources
}

impl Source {
    pub fn parse(file: &str, code: &str) -> Self {
        let mut module: Vec<_> = file.trim_end_matches(".rs").split('/').collect();
        module.pop_if(|last| ["mod", "lib", "main"].contains(last));

        let tokens = tokens(code);
        let mut rest = tokens.as_slice();
        let mut paths = Vec::new();
        while !rest.is_empty() {
            rest = match rest {
                ["#", "[", "cfg", "(", "test", ")", "]", item @ ..] => after_item(item),
                [first, ..] if is_word(first) => read_path(rest, Vec::new(), &mut paths),
                _ => &rest[1..],
            };
        }
        Self {
            file: file.to_owned(),
            module: module.into_iter().map(str::to_owned).collect(),
            paths,
        }
    }

    pub fn is_in(&self, folder: &str) -> bool {
        self.module.first().is_some_and(|first| first == folder)
    }

    /// Whether some path has these segments, such as `std::fs`, one after another.
    pub fn names(&self, name: &str) -> bool {
        let wanted: Vec<_> = name.split("::").collect();
        let has_it = |path: &Vec<String>| path.windows(wanted.len()).any(|part| part == wanted);
        self.paths.iter().any(has_it)
    }

    /// The paths that start with `crate` or `super`, each from the crate's root.
    pub fn imports(&self) -> Vec<Vec<String>> {
        let mut imports = Vec::new();
        for path in &self.paths {
            let supers = path.iter().take_while(|name| *name == "super").count();
            let import = if path[0] == "crate" {
                path[1..].to_vec()
            } else if supers > 0 {
                let parent = &self.module[..self.module.len().saturating_sub(supers)];
                [parent, &path[supers..]].concat()
            } else {
                continue;
            };
            // In `pub(crate)` and `pub(super)` nothing is imported.
            if path.len() > 1 && !import.is_empty() {
                imports.push(import);
            }
        }
        imports
    }
}

type Tokens<'a> = &'a [&'a str];

fn is_word(token: &str) -> bool {
    token.starts_with(is_word_character)
}

fn is_word_character(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// Reads a path or a tree of them, and returns what follows.
fn read_path<'a>(
    tokens: Tokens<'a>,
    mut path: Vec<String>,
    paths: &mut Vec<Vec<String>>,
) -> Tokens<'a> {
    path.push(tokens[0].to_owned());
    match &tokens[1..] {
        ["::", "{", branches @ ..] => {
            let mut rest = branches;
            loop {
                rest = match rest {
                    ["}", after @ ..] => return after,
                    ["as", _, after @ ..] | [",", after @ ..] => after,
                    _ => read_path(rest, path.clone(), paths),
                };
            }
        }
        ["::", next, ..] if is_word(next) => read_path(&tokens[2..], path, paths),
        ["::", "*", rest @ ..] | rest => {
            paths.push(path);
            rest
        }
    }
}

/// Skips an item or a field, with its block if it has one.
fn after_item(tokens: Tokens<'_>) -> Tokens<'_> {
    let mut depth = 0;
    for (at, token) in tokens.iter().enumerate() {
        match *token {
            "{" | "(" | "[" => depth += 1,
            "}" | ")" | "]" => depth -= 1,
            _ => {}
        }
        if depth <= 0 && ["}", ";", ","].contains(token) {
            return &tokens[at + 1..];
        }
    }
    &[]
}

/// Words and punctuation, without comments, strings and characters.
fn tokens(code: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    let mut rest = code.trim_start();
    while let Some(first) = rest.chars().next() {
        if let Some(length) = comment_or_literal(rest) {
            rest = rest[length..].trim_start();
            continue;
        }
        let length = if is_word_character(first) {
            rest.find(|it| !is_word_character(it)).unwrap_or(rest.len())
        } else if rest.starts_with("::") {
            2
        } else {
            first.len_utf8()
        };
        tokens.push(&rest[..length]);
        rest = rest[length..].trim_start();
    }
    tokens
}

/// The length of the comment, string or character that the code starts with.
fn comment_or_literal(code: &str) -> Option<usize> {
    let ends = [
        ("//", "\n"),
        ("/*", "*/"),
        ("r\"", "\""),
        ("r#\"", "\"#"),
        ("br#\"", "\"#"),
        ("r##\"", "\"##"),
    ];
    for (start, end) in ends {
        if let Some(inside) = code.strip_prefix(start) {
            let after = inside.split_once(end).map_or("", |(_, after)| after);
            return Some(code.len() - after.len());
        }
    }

    let mut characters = code.chars();
    let quote = characters.next()?;
    let is_character = code.starts_with("'\\") || code.chars().nth(2) == Some('\'');
    if quote != '"' && !(quote == '\'' && is_character) {
        return None;
    }
    while let Some(character) = characters.next().filter(|it| *it != quote) {
        if character == '\\' {
            characters.next();
        }
    }
    Some(code.len() - characters.as_str().len())
}
