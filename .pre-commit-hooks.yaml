- id: abnf-lark-check
  name: Check ABNF and RBNF grammars
  description: Runs `abnf-lark check` on each changed grammar file.
  entry: abnf-lark check
  language: python
  files: \.(abnf|rbnf)$
