from benchmarks.report import write_pages

write_pages()
