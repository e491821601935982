//! Structures that only an OPC UA 1.03 type dictionary describes.

use crate::prelude::*;

const TYPES: &str = r#"
  <opc:EnumeratedType Name="Mode" LengthInBits="32">
    <opc:EnumeratedValue Name="Off" Value="0"/><opc:EnumeratedValue Name="Auto" Value="5"/>
  </opc:EnumeratedType>
  <opc:StructuredType Name="Point"><opc:Field Name="X" TypeName="opc:Int16"/></opc:StructuredType>
  <opc:StructuredType Name="Limit" BaseType="ua:Union">
    <opc:Field Name="SwitchField" TypeName="opc:UInt32"/>
    <opc:Field Name="High" TypeName="opc:Float" SwitchField="SwitchField" SwitchValue="1"/>
    <opc:Field Name="Off" TypeName="opc:Boolean" SwitchField="SwitchField" SwitchValue="2"/>
  </opc:StructuredType>
  <opc:StructuredType Name="Recipe" BaseType="ua:ExtensionObject">
    <opc:Documentation>Fields &amp; more</opc:Documentation>
    <opc:Field Name="NoteSpecified" TypeName="opc:Bit"/>
    <opc:Field Name="Reserved1" TypeName="opc:Bit" Length="31"/>
    <opc:Field Name="Mode" TypeName="tns:Mode"/>
    <opc:Field Name="NoOfPoints" TypeName="opc:Int32"/>
    <opc:Field Name="Points" TypeName="tns:Point" LengthField="NoOfPoints"/>
    <opc:Field Name="Limit" TypeName="tns:Limit"/>
    <opc:Field Name="Note" TypeName="opc:CharArray" SwitchField="NoteSpecified"/>
  </opc:StructuredType>"#;

/// The mask, Mode, two Points, the union's second field, and no Note.
const RECIPE: &[u8] = &[0, 0, 0, 0, 5, 0, 0, 0, 2, 0, 0, 0, 1, 0, 0xFF, 0xFF, 2, 0, 0, 0, 1];

fn set_dictionary(device: &Device, name: &str, types: &str) {
    let xml = format!(
        "\u{FEFF}<?xml version=\"1.0\"?><opc:TypeDictionary xmlns:opc=\"http://opcfoundation.org/BinarySchema/\" \
         xmlns:ua=\"http://opcfoundation.org/UA/\" xmlns:tns=\"urn:{name}\" xmlns:other=\"urn:Other\" \
         DefaultByteOrder=\"LittleEndian\" TargetNamespace=\"urn:{name}\">{types}</opc:TypeDictionary>"
    );
    let space = &mut device.state().space;
    if !space.nodes.contains_key(&own(name)) {
        space.refer(
            &ua::ObjectId::OPCBinarySchema_TypeSystem.into(),
            ReferenceTypeId::HasComponent,
            &own(name),
        );
    }
    space.set(own(name), ua::ByteString::from(xml.into_bytes()));
}

/// The variable R, of the type Recipe.
async fn with_dictionary(types: &str, body: &[u8]) -> (Service, Device) {
    let (service, device) = plant().await;
    set_dictionary(&device, "Types", types);
    device.declare("R", own("Recipe"), -1, encoded("Recipe", body));
    let mut state = device.state();
    let (space, encoding, entry) = (&mut state.space, own("Recipe.Binary"), own("Entry"));
    space.subtype(DataTypeId::Structure, own("Recipe"), NodeClass::DataType);
    space.add(encoding.clone(), NodeClass::Object).name = "Default Binary".into();
    space.refer(&own("Recipe"), ReferenceTypeId::HasEncoding, &encoding);
    space.variable(&own("Types"), entry.clone(), "Recipe");
    space.refer(&encoding, ReferenceTypeId::HasDescription, &entry);
    drop(state);
    (service, device)
}

async fn recipe(service: &Service, device: &Device) -> api::Structure {
    match service.transfer(device, read("R")).await.kind() {
        Kind::StructureValue(structure) => *structure,
        other => panic!("{other:?}"),
    }
}

fn written(structure: api::Structure) -> api::Command {
    write("R", value(Kind::StructureValue(structure.into())))
}

fn names(structure: &api::Structure) -> Vec<&str> {
    structure.fields.iter().map(|field| field.name.as_str()).collect()
}

#[tokio::test]
async fn it_has_named_fields_beside_its_bytes_and_is_written_by_either_or_both() {
    let (service, device) = with_dictionary(TYPES, RECIPE).await;
    let both = recipe(&service, &device).await;
    assert_eq!((&*both.type_name, names(&both)), ("Recipe", vec!["Mode", "Points", "Limit"]));
    assert_eq!((&*both.encoding_id, &*both.body), ("ns=1;s=Recipe.Binary", RECIPE));
    let fields = api::Structure { fields: both.fields.clone(), ..Default::default() };
    let bytes = api::Structure { fields: Vec::new(), ..both.clone() };
    for form in [both, fields, bytes] {
        service.transfer(&device, written(form)).await.good();
        assert_eq!(device.ledger().pop().unwrap().values, [encoded("Recipe", RECIPE)]);
    }

    let by_hand = [
        ("Note", text("a")),
        ("Limit", structure([])),
        ("Points", array([])),
        ("Mode", text("Auto")),
    ];
    service.transfer(&device, write("R", structure(by_hand))).await.good();
    let body = [1, 0, 0, 0, 5, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, b'a'];
    assert_eq!(device.value("R"), encoded("Recipe", &body));
}

#[tokio::test]
async fn a_write_whose_body_and_fields_disagree_is_refused() {
    let (service, device) = with_dictionary(TYPES, RECIPE).await;
    let [mut field, mut body, mut encoding] = [(); 3].map(|()| api::Structure::default());
    for changed in [&mut field, &mut body, &mut encoding] {
        *changed = recipe(&service, &device).await;
    }
    field.fields[0].value = Some(int(0));
    body.body[4] = 0;
    encoding.encoding_id = "ns=1;s=Other.Binary".into();
    for changed in [field, body, encoding] {
        service.transfer(&device, written(changed)).await.unsent("BadTypeMismatch", "leave out");
    }
}

#[tokio::test]
async fn a_changed_dictionary_is_noticed_before_a_write() {
    let pair = |first, second| {
        format!(
            r#"<opc:StructuredType Name="Recipe"><opc:Field Name="{first}" TypeName="opc:Byte"/>
               <opc:Field Name="{second}" TypeName="opc:Byte"/></opc:StructuredType>"#
        )
    };
    let (service, device) = with_dictionary(&pair("Lo", "Hi"), &[1, 9]).await;
    let before = recipe(&service, &device).await;
    set_dictionary(&device, "Types", &pair("Hi", "Lo"));
    service.transfer(&device, written(before)).await.unsent("BadTypeMismatch", "disagree");
    service.transfer(&device, write("R", structure([("Lo", int(2)), ("Hi", int(8))]))).await.good();
    assert_eq!(device.value("R"), encoded("Recipe", &[8, 2]));
}

#[tokio::test]
async fn a_field_may_have_a_standard_type_or_one_of_another_dictionary() {
    let types = r#"<opc:StructuredType Name="Recipe"><opc:Field Name="Span" TypeName="ua:Range"/>
        <opc:Field Name="At" TypeName="other:Point"/></opc:StructuredType>"#;
    let (service, device) = with_dictionary(types, &[[0; 16].as_slice(), &[7, 0]].concat()).await;
    set_dictionary(&device, "Other", TYPES);
    let found = recipe(&service, &device).await;
    let Some(Kind::StructureValue(point)) = &found.fields[1].value.as_ref().unwrap().kind else {
        panic!()
    };
    assert_eq!(point.fields[0].value, Some(typed(int(7), "Int16")));
}

#[tokio::test]
async fn what_a_dictionary_does_not_describe_plainly_stays_bytes() {
    let recipe_of = |fields: &str| {
        format!(r#"<opc:StructuredType Name="Recipe">{fields}</opc:StructuredType>"#)
    };
    let cases = [
        "<unclosed".to_owned(),
        "<a>".repeat(100_000),
        recipe_of(r#"<opc:Field Name="A" TypeName="tns:Recipe"/>"#),
        recipe_of(r#"<opc:Field Name="A" TypeName="tns:Missing"/>"#),
        recipe_of(r#"<opc:Field Name="A" TypeName="other:Missing"/>"#),
        recipe_of(r#"<opc:Field Name="A" TypeName="opc:Int32" Length="1"/>"#),
        recipe_of(r#"<opc:Field Name="A" TypeName="opc:Int32" Terminator="00"/>"#),
        recipe_of(
            r#"<opc:Field Name="A" TypeName="opc:Int16"/><opc:Field Name="A" TypeName="opc:Int16"/>"#,
        ),
        recipe_of(
            r#"<opc:Field Name="N" TypeName="opc:Int32"/>
            <opc:Field Name="A" TypeName="opc:Int16" LengthField="N" IsLengthInBytes="true"/>"#,
        ),
        r#"<opc:StructuredType Name="Recipe" DefaultByteOrder="BigEndian">
            <opc:Field Name="A" TypeName="opc:Int32"/></opc:StructuredType>"#
            .to_owned(),
    ];
    for types in cases {
        let (service, device) = with_dictionary(&types, &[0; 4]).await;
        let found = recipe(&service, &device).await;
        assert_eq!((names(&found), &*found.body), (vec![], &[0; 4][..]), "{:.200}", types);
    }
}

#[tokio::test]
async fn a_type_that_is_called_abstract_has_its_fields_unless_it_has_subtypes() {
    for has_subtype in [false, true] {
        let (service, device) = with_dictionary(TYPES, RECIPE).await;
        {
            let space = &mut device.state().space;
            let attributes = &mut space.nodes.get_mut(&own("Recipe")).unwrap().attributes;
            attributes.insert(ua::AttributeId::IsAbstract as u32, true.into());
            if has_subtype {
                space.subtype(own("Recipe"), own("Special"), NodeClass::DataType);
            }
        }
        assert_eq!(recipe(&service, &device).await.fields.is_empty(), has_subtype);
    }
}
