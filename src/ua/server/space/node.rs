//! One node (OPC UA Part 3, 5).

use opcua::types::{
    Argument, ExtensionObject, LocalizedText, NodeClass, NodeId, QualifiedName, ReferenceTypeId,
    Variant,
};

#[derive(Debug, Clone)]
pub(crate) struct Node {
    pub id: NodeId,
    pub name: QualifiedName,
    /// With none, the browse name serves.
    pub display_name: Texts,
    pub description: Texts,
    pub class: Class,
    /// The type definition or the supertype comes first, so that it is found at once.
    pub references: Vec<Reference>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Reference {
    pub kind: NodeId,
    pub is_forward: bool,
    pub target: NodeId,
}

#[derive(Debug, Clone)]
pub(crate) enum Class {
    Object { is_notifier: bool },
    Variable(Variable),
    Method(Method),
    ObjectType { is_abstract: bool },
    VariableType { is_abstract: bool, value_type: ValueType },
    ReferenceType { is_abstract: bool, is_symmetric: bool, inverse_name: Option<String> },
    DataType { is_abstract: bool, definition: Option<ExtensionObject> },
}

#[derive(Debug, Clone)]
pub(crate) struct ValueType {
    pub data_type: NodeId,
    pub rank: i32,
    /// The most elements in each dimension, where 0 is any number. Empty if that holds for all.
    pub dimensions: Vec<u32>,
}

#[derive(Debug, Clone)]
pub(crate) struct Variable {
    pub value_type: ValueType,
    pub source: Source,
    pub access: Access,
}

/// Where a variable's value comes from.
#[derive(Debug, Clone)]
pub(crate) enum Source {
    Fixed(Variant),
    /// The address space has it, and tells the notifier of every change.
    Pushed,
    /// The address space has it, and is asked at each sampling interval.
    Polled,
    /// It belongs to the Server object.
    Server,
    /// A field of this condition, by its path.
    Condition(Box<(NodeId, String)>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    None,
    Read,
    ReadWrite,
    /// A status and a source timestamp may be written too.
    WriteQuality,
}

#[derive(Debug, Clone)]
pub(crate) struct Method {
    pub inputs: Vec<Argument>,
    pub executable: Executable,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Executable {
    Never,
    ByAnyone,
    /// By a user who may write.
    ByWriters,
}

/// One text in several languages. The first is for a client that asks for none of them.
#[derive(Debug, Clone, Default)]
pub(crate) struct Texts(pub Vec<LocalizedText>);

impl Texts {
    /// The first of `locales` that it has, or whose language it has (OPC UA Part 4, 5.4).
    pub fn best(&self, locales: &[String]) -> Option<&LocalizedText> {
        fn language(locale: &str) -> &str {
            locale.split('-').next().unwrap_or_default()
        }
        let by = |key: fn(&str) -> &str| {
            locales.iter().find_map(|wanted| {
                self.0
                    .iter()
                    .find(|text| key(text.locale.as_ref()).eq_ignore_ascii_case(key(wanted)))
            })
        };
        by(|locale| locale).or_else(|| by(language)).or(self.0.first())
    }
}

impl ValueType {
    pub fn new(data_type: impl Into<NodeId>, rank: i32) -> Self {
        Self { data_type: data_type.into(), rank, dimensions: Vec::new() }
    }
}

impl Node {
    pub fn new(id: NodeId, name: QualifiedName, class: Class) -> Self {
        let (display_name, description) = Default::default();
        Self { id, name, display_name, description, class, references: Vec::new() }
    }

    pub fn node_class(&self) -> NodeClass {
        match self.class {
            Class::Object { .. } => NodeClass::Object,
            Class::Variable(_) => NodeClass::Variable,
            Class::Method(_) => NodeClass::Method,
            Class::ObjectType { .. } => NodeClass::ObjectType,
            Class::VariableType { .. } => NodeClass::VariableType,
            Class::ReferenceType { .. } => NodeClass::ReferenceType,
            Class::DataType { .. } => NodeClass::DataType,
        }
    }

    pub fn shown_name(&self, locales: &[String]) -> LocalizedText {
        let plain = || LocalizedText { locale: Default::default(), text: self.name.name.clone() };
        self.display_name.best(locales).cloned().unwrap_or_else(plain)
    }

    /// The targets of its references of exactly this type.
    pub fn targets(
        &self,
        kind: ReferenceTypeId,
        is_forward: bool,
    ) -> impl Iterator<Item = &NodeId> {
        let all = self.references.iter();
        all.filter(move |it| it.is_forward == is_forward && it.kind == kind).map(|it| &it.target)
    }

    pub fn type_definition(&self) -> Option<&NodeId> {
        let has_one = matches!(self.class, Class::Object { .. } | Class::Variable(_));
        has_one.then(|| self.targets(ReferenceTypeId::HasTypeDefinition, true).next())?
    }

    pub fn supertype(&self) -> Option<&NodeId> {
        let first = self.references.first()?;
        (!first.is_forward && first.kind == ReferenceTypeId::HasSubtype).then_some(&first.target)
    }

    pub fn variable(&self) -> Option<&Variable> {
        match &self.class {
            Class::Variable(variable) => Some(variable),
            _ => None,
        }
    }
}
