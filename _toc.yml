format: jb-book
root: book/index
parts:
  - caption: Foundations
    numbered: 1
    chapters:
      - file: notebooks/02-arrivals
      - file: notebooks/03-offered-load
      - file: notebooks/04-wireless-and-packets
  - caption: Delay
    numbered: 1
    chapters:
      - file: notebooks/11-closure
      - file: notebooks/12-closure-corrections
      - file: notebooks/13-rider-comparison
  - caption: Appendix
    chapters:
      - file: notebooks/scorecard
      - file: book/rerun
      - file: book/teaching
      - file: book/notation
      - file: book/glossary
      - file: book/reference
      - file: book/bibliography
