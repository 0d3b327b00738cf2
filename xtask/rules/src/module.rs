//! What one module defines, brings into scope and mentions, read from its syntax.

use std::collections::BTreeSet;

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Attribute, Item, ItemMod, ItemUse, UseTree, Visibility};

/// The segments of a path.
pub type Segments = Vec<String>;

/// A module's names, without those of its children and its unit tests.
#[derive(Default)]
pub struct Module {
    /// The items that it defines.
    pub defined: BTreeSet<String>,
    /// Each name that a `use` binds, or `*`, and the path behind it.
    pub aliases: Vec<(String, Segments)>,
    /// The paths that it imports or that its code spells. A bare re-export is not among them.
    pub mentioned: Vec<Segments>,
    /// Its `mod` items.
    pub children: Vec<ItemMod>,
    /// The variables of the function being read, which hide items of the same name.
    variables: BTreeSet<String>,
}

impl Module {
    pub fn new(items: &[Item]) -> Self {
        let mut module = Self::default();
        for item in items {
            let (attributes, name) = heading(item);
            if !attributes.iter().any(is_for_tests) {
                module.defined.extend(name.map(ToString::to_string));
                module.visit_item(item);
            }
        }
        module
    }

    fn bind(&mut self, tree: &UseTree, mut path: Segments, imported: bool) {
        let (last, alias) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.bind(&step.tree, path, imported);
            }
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.bind(tree, path.clone(), imported));
            }
            UseTree::Glob(_) => return self.aliases.push(("*".into(), path)),
            UseTree::Name(name) => (&name.ident, None),
            UseTree::Rename(renamed) => (&renamed.ident, Some(renamed.rename.to_string())),
        };
        path.extend((last != "self").then(|| last.to_string()));
        self.mentioned.extend(imported.then(|| path.clone()));
        self.aliases.extend(alias.or(path.last().cloned()).map(|name| (name, path)));
    }

    fn mention(&mut self, path: Segments) {
        if !matches!(&path[..], [name] if self.variables.contains(name)) {
            self.mentioned.push(path);
        }
    }

    /// A macro's arguments have no syntax tree, so their paths are picked from the tokens.
    fn mention_tokens(&mut self, tokens: TokenStream) {
        let mut paths: Vec<Segments> = vec![];
        let mut marks = String::new();
        for token in tokens {
            match &token {
                TokenTree::Punct(mark) => {
                    marks.push(mark.as_char());
                    continue;
                }
                TokenTree::Ident(name) => match (marks.as_str(), paths.last_mut()) {
                    ("::", Some(path)) => path.push(name.to_string()),
                    (".", _) => {}
                    _ => paths.push(vec![name.to_string()]),
                },
                TokenTree::Group(group) => self.mention_tokens(group.stream()),
                TokenTree::Literal(_) => {}
            }
            marks.clear();
        }
        paths.into_iter().for_each(|path| self.mention(path));
    }
}

impl Visit<'_> for Module {
    fn visit_item_mod(&mut self, child: &ItemMod) {
        self.children.push(child.clone());
    }

    fn visit_item_use(&mut self, item: &ItemUse) {
        self.bind(&item.tree, vec![], matches!(item.vis, Visibility::Inherited));
    }

    fn visit_signature(&mut self, signature: &syn::Signature) {
        self.variables.clear();
        visit::visit_signature(self, signature);
    }

    fn visit_local(&mut self, local: &syn::Local) {
        // The value comes first: `let profile = profile()` calls the function.
        local.init.iter().for_each(|value| self.visit_local_init(value));
        self.visit_pat(&local.pat);
    }

    fn visit_pat_ident(&mut self, pattern: &syn::PatIdent) {
        self.variables.insert(pattern.ident.to_string());
        visit::visit_pat_ident(self, pattern);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.mention(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.mention_tokens(call.tokens.clone());
    }

    fn visit_attribute(&mut self, _: &Attribute) {}
}

/// An item's attributes, and the name that it defines unless it is a module.
fn heading(item: &Item) -> (&[Attribute], Option<&syn::Ident>) {
    match item {
        Item::Const(item) => (&item.attrs, Some(&item.ident)),
        Item::Enum(item) => (&item.attrs, Some(&item.ident)),
        Item::Fn(item) => (&item.attrs, Some(&item.sig.ident)),
        Item::Macro(item) => (&item.attrs, item.ident.as_ref()),
        Item::Static(item) => (&item.attrs, Some(&item.ident)),
        Item::Struct(item) => (&item.attrs, Some(&item.ident)),
        Item::Trait(item) => (&item.attrs, Some(&item.ident)),
        Item::Type(item) => (&item.attrs, Some(&item.ident)),
        Item::Impl(item) => (&item.attrs, None),
        Item::Mod(item) => (&item.attrs, None),
        Item::Use(item) => (&item.attrs, None),
        _ => (&[], None),
    }
}

fn is_for_tests(attribute: &Attribute) -> bool {
    let list = attribute.meta.require_list();
    list.is_ok_and(|list| list.path.is_ident("cfg") && list.tokens.to_string() == "test")
}
