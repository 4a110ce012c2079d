- id: abnf-lark-check
  name: Check ABNF and RBNF grammars
  description: Runs `abnf-lark check` on each changed grammar file.
  entry: abnf-lark check
  language: python
  files: \.(abnf|rbnf)$
- id: abnf-lark-test
  name: Run a grammar's examples
  description: Runs `abnf-lark test`. Give the grammar and the case files as `args`.
  entry: abnf-lark test
  language: python
  pass_filenames: false
