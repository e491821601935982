use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn what_unpacks_packs_to_the_same_value_and_size(
        number in 1..=19,
        bytes in prop::collection::vec(prop_oneof![1..13_u8, 0x20..0x60_u8, any::<u8>()], 1..10),
    ) {
        let edd_type = EddType::from_number(number).unwrap();
        let bytes: Vec<u8> = bytes.iter().copied().cycle().take(edd_type.fixed_size().unwrap_or(bytes.len())).collect();
        let Ok(item) = Item::new(edd_type, bytes.len()) else { return Ok(()) };
        let Ok(values) = unpack(&[item], &bytes) else { return Ok(()) };
        let packed = pack(&[item], &values).unwrap();
        prop_assert_eq!(format!("{:?}", unpack(&[item], &packed).unwrap()), format!("{values:?}"));
        if edd_type.is_integer() || matches!(edd_type, EddType::Octet | EddType::PackedAscii | EddType::Date | EddType::Time) {
            prop_assert_eq!(packed, bytes);
        }
    }
}
