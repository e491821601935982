const js = require("@eslint/js");
const globals = require("globals");

module.exports = [
  { ignores: ["target/", ".tools/"] },
  js.configs.recommended,
  { languageOptions: { sourceType: "commonjs", globals: globals.node } },
];
