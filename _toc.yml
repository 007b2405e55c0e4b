format: jb-book
root: book/index
parts:
  - caption: Appendix
    chapters:
      - file: book/rerun
      - file: book/teaching
      - file: book/reference
      - file: book/bibliography
