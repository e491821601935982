//! The builtins by name, with what each takes.

use crate::syntax::CType;

/// One letter for each argument: `n` a number, `t` a text, `v` either, `i` an item, `o` a local
/// that the builtin sets. After `=`, what it gives. Arguments after `?` may be left out.
const BUILTINS: [(&str, &str); 27] = [
    (
        "=n",
        "abort process_abort pop_abort_method remove_all_abort_methods save_values discard_on_exit isOffline fgetval igetval lgetval dgetval GetCurrentTime GetCurrentDateAndTime GetCurrentDate",
    ),
    ("=t", "sgetval"),
    ("t=n", "ACKNOWLEDGE PUT_MESSAGE strlen atoi atof"),
    ("t?v=n", "acknowledge put_message"),
    ("tt=n", "SELECT_FROM_LIST strcmp"),
    ("tvt=n", "select_from_list"),
    ("ti=n", "GET_DEV_VAR_VALUE"),
    ("to=n", "GET_LOCAL_VAR_VALUE"),
    ("tvi=n", "get_dev_var_value"),
    ("tvo=n", "get_local_var_value"),
    ("nt?v=n", "DELAY delay"),
    (
        "n=n",
        "DELAY_TIME send_command fsetval isetval lsetval dsetval abs fabs acos asin atan cbrt ceil cos cosh exp floor log log10 log2 round sin sinh sqrt tan tanh trunc is_NaN Date_to_Year Date_to_Month Date_to_DayOfMonth Time_to_Hour Time_to_Minute Time_to_Second",
    ),
    ("nn=n", "send_command_trans pow fmod atan2 DiffTime AddTime"),
    ("no=n", "send"),
    ("nno=n", "send_trans"),
    ("oo=n", "get_more_status"),
    ("nooo=n", "ext_send_command"),
    (
        "i=n",
        "ReadCommand WriteCommand add_abort_method remove_abort_method push_abort_method fvar_value ivar_value lvar_value dvar_value float_value int_value long_value double_value VARID ITEM_ID",
    ),
    ("in=n", "fassign iassign lassign dassign assign_float assign_int assign_long assign_double"),
    ("ii=n", "vassign assign_var"),
    ("v=n", "ssetval"),
    ("t=t", "strupr strlwr strtrim BUILD_MESSAGE dictionary_string"),
    ("tt=t", "strstr"),
    ("tnn=t", "strmid"),
    ("n=t", "itoa ftoa"),
    ("ino?n=n", "get_enum_string"),
    ("no?n=n", "get_dictionary_string"),
];

/// Read and checked by name, and never run: no OPC UA device has blocks.
const FIELDBUS: &str = "MEMBER_ID NaN_value display_message get_acknowledgement send_on_exit save_on_exit send_value send_all_values read_value get_response_code get_response_code_string get_comm_error get_comm_error_string get_dds_error ListInsert ListDeleteElementAt select_from_menu edit_device_value edit_local_value get_status_string get_stddict_string delayfor display_dynamics display_response_code display_builtin_error display_comm_error assign MenuDisplay method_abort get_resolve_status get_block_instance_by_object_index get_block_instance_by_tag get_block_instance_count";

fn signatures() -> &'static foldhash::HashMap<&'static str, &'static str> {
    static ALL: std::sync::OnceLock<foldhash::HashMap<&str, &str>> = std::sync::OnceLock::new();
    ALL.get_or_init(|| {
        BUILTINS
            .iter()
            .flat_map(|(own, names)| names.split(' ').map(move |name| (name, *own)))
            .collect()
    })
}

pub(super) fn names<'a>() -> impl Iterator<Item = &'a str> {
    signatures().keys().map(|name| &**name).chain(FIELDBUS.split(' '))
}

/// For `XMTR_IGNORE_RESPONSE_CODE`: `IGNORE` and `RESPONSE_CODE`.
pub(super) fn policy(name: &str) -> Option<(&'static str, &str)> {
    let name = name.strip_prefix("XMTR_").unwrap_or(name);
    let (verb, what) = ["ABORT_ON_", "IGNORE_", "RETRY_ON_"]
        .into_iter()
        .find_map(|verb| Some((verb, name.strip_prefix(verb)?)))?;
    let known = [
        "RESPONSE_CODE",
        "ALL_RESPONSE_CODES",
        "DEVICE_STATUS",
        "ALL_DEVICE_STATUS",
        "COMM_STATUS",
        "ALL_COMM_STATUS",
        "COMM_ERROR",
        "NO_DEVICE",
    ];
    known.contains(&what).then_some((verb, what))
}

pub(super) fn signature(name: &str) -> Option<&'static str> {
    signatures().get(name).copied().or_else(|| match policy(name)?.1 {
        "RESPONSE_CODE" | "DEVICE_STATUS" | "COMM_STATUS" => Some("n=n"),
        _ => Some("=n"),
    })
}

pub(super) fn is_fieldbus(name: &str) -> bool {
    let name = name.strip_suffix('2').unwrap_or(name);
    let families = regex::regex!(
        "^((get|put|ret)_(float|double|signed|unsigned|string|date)(_value|_lelem)?|(abort|fail|retry)_on_(all_)?(comm_error|response_code)s?|resolve_[a-z_]+_ref)$"
    );
    FIELDBUS.split(' ').any(|own| own == name) || families.is_match(name)
}

/// The type of what a builtin gives, where its name fixes that.
pub(super) fn result(name: &str) -> Option<CType> {
    match name {
        "fgetval" | "fvar_value" | "float_value" => Some(CType::Float),
        "dgetval" | "dvar_value" | "double_value" | "pow" | "fmod" | "atan2" | "atof"
        | "DiffTime" => Some(CType::Double),
        _ if super::builtins::of_one(name).is_some() => Some(CType::Double),
        _ => signature(name)?.ends_with("=n").then_some(CType::Signed(32)),
    }
}

pub(super) fn is_prompt(name: &str) -> bool {
    ["ACKNOWLEDGE", "SELECT_FROM_LIST", "GET_DEV_VAR_VALUE", "GET_LOCAL_VAR_VALUE"]
        .iter()
        .any(|own| own.eq_ignore_ascii_case(name))
}

/// Which argument is a text with placeholders.
pub(super) fn prompt_at(name: &str) -> Option<usize> {
    match name {
        "DELAY" | "delay" => Some(1),
        "PUT_MESSAGE" | "put_message" | "BUILD_MESSAGE" => Some(0),
        _ => is_prompt(name).then_some(0),
    }
}

/// Its groups are the format, in one of two spellings, and the name.
pub(super) fn placeholders() -> &'static regex::Regex {
    // In ASCII, since a counted Unicode class takes a tenth of a second to compile.
    regex::regex!(r"(?-u)%(?:\[([ -\\^-~]{0,20})\]|([-+0-9.]{0,10}[lh]{0,2}[A-Za-z]?))\{(\w+)\}")
}

pub(super) fn constant(name: &str) -> Option<i128> {
    if let "true" | "false" = name {
        return Some((name == "true").into());
    }
    let results = ["BI_SUCCESS", "BI_ERROR", "BI_ABORT", "BI_NO_DEVICE", "BI_COMM_ERR"];
    results.iter().position(|own| *own == name).map(|at| -(at as i128))
}
