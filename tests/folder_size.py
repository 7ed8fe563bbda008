"""A contract for `lint-imports`: no folder holds more modules than a reader can take in."""

from collections import Counter

from importlinter import Contract, ContractCheck, fields, output


class FolderSize(Contract):
    most = fields.IntegerField()

    def check(self, graph, verbose):
        files = (name for name in graph.modules if not graph.find_children(name))
        sizes = Counter(name.rpartition(".")[0] for name in files)
        crowded = {folder: size for folder, size in sizes.items() if size > self.most}
        return ContractCheck(kept=not crowded, metadata=crowded)

    def render_broken_contract(self, check):
        for folder, size in check.metadata.items():
            output.print_error(f"{folder} has {size} modules. Split it into folders.")
