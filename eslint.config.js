import js from "@eslint/js";
import globals from "globals";
import typescript from "typescript-eslint";

const markup = ["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({ property, message: "Text must stay text." }));

export default [
  { ignores: ["target/", ".cache/"] },
  js.configs.recommended,
  ...typescript.configs.recommended,
  { files: ["src/console/*.js"], languageOptions: { globals: globals.browser }, rules: { "no-restricted-properties": ["error", ...markup] } },
  { files: ["sandbox/sdk/typescript/*.js"], languageOptions: { globals: globals.node } },
];
