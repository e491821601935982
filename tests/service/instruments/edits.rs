use super::*;

async fn open(client: &Client) -> Result<String, Status> {
    let request = client.request(api::OpenEditRequest { instrument: "V-1".into(), offline: false });
    Ok(client.instruments().open_edit(request).await?.into_inner().edit_id)
}

async fn edit(client: &Client, id: &str, words: &str) -> Vec<String> {
    outcomes(
        &client
            .try_set(api::SetParametersRequest { edit_id: id.into(), ..setting(words) })
            .await
            .unwrap()
            .results,
    )
}

async fn apply(client: &Client, id: &str) -> Result<Vec<String>, Status> {
    let request = client.request(api::ApplyEditRequest {
        instrument: "V-1".into(),
        edit_id: id.into(),
        ..Default::default()
    });
    Ok(outcomes(&client.instruments().apply_edit(request).await?.into_inner().results))
}

#[tokio::test]
async fn edits_are_checked_and_held_and_then_written_once() {
    let (service, device) = rig().await;
    let id = open(&service).await.unwrap();
    assert_eq!(edit(&service, &id, "limit=500").await, ["limit BadOutOfRange NotSent"]);
    assert_eq!(edit(&service, &id, "unit=mm").await, ["unit GoodEdited NotSent"]);
    assert_eq!(edit(&service, &id, "limit=500").await, ["limit GoodEdited NotSent"]);
    let seen = service
        .try_get(api::GetParametersRequest { edit_id: id.clone(), ..getting("limit level note") })
        .await
        .unwrap();
    assert_eq!(
        (worded(&seen), code(&seen[0].status)),
        (["500.0 mm", "BadDominantValueChanged", "first"].map(String::from).into(), "GoodEdited")
    );
    assert_eq!((service.get("limit").await, touched(&device)), (vec!["5.0 m".to_owned()], vec![]));
    let (first, second) = tokio::join!(apply(&service, &id), apply(&service, &id));
    assert!(first.is_ok() != second.is_ok());
    assert_eq!(touched(&device), ["Unit", "Limit"]);
}

#[tokio::test]
async fn a_value_is_not_written_in_another_unit_than_it_was_given_in() {
    let (service, device) = rig().await;
    let id = open(&service).await.unwrap();
    edit(&service, &id, "limit=8").await;
    alter(&device, "Unit", 2_u8);
    assert_eq!(apply(&service, &id).await.unwrap(), ["limit BadDominantValueChanged NotSent"]);
    edit(&service, &id, "limit=8000").await;
    edit(&service, &id, "unit=m").await;
    assert!(apply(&service, &id).await.unwrap().iter().all(|own| own.ends_with("NotSent")));
    assert_eq!(touched(&device), [""; 0]);
    edit(&service, &id, "limit=8").await;
    assert_eq!(apply(&service, &id).await.unwrap(), ["limit Good Answered", "unit Good Answered"]);
}

#[tokio::test]
async fn contexts_are_bounded_and_discarding_one_makes_room() {
    let (service, _device) = rig().await;
    let ids = join_all((0..16).map(|_| open(&service))).await;
    assert_refused(&open(&service).await.unwrap_err(), Code::ResourceExhausted, "16 edit contexts");
    let edit_id = ids[0].clone().unwrap();
    service
        .instruments()
        .discard_edit(api::DiscardEditRequest {
            instrument: "V-1".into(),
            edit_id: edit_id.clone(),
        })
        .await
        .unwrap();
    assert_refused(
        &apply(&service, &edit_id).await.unwrap_err(),
        Code::NotFound,
        "no such edit context",
    );
    open(&service).await.unwrap();
}
