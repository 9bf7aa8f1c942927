"""The camera's own features, as a tree that can be searched and edited."""

import html

from PySide6.QtCore import QAbstractItemModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from shutterwise.drivers import Feature

from .widgets import plain_label

_Index = QModelIndex | QPersistentModelIndex
_AT_ONCE = 5
_NAME = Qt.ItemDataRole.UserRole


class _Editor(QStyledItemDelegate):
    """Asks the camera for the change, and leaves it to the camera's answer to show it."""

    def __init__(self, tree: "FeatureTree") -> None:
        super().__init__(tree)
        self._tree = tree

    def createEditor(self, parent: QWidget, option: QStyleOptionViewItem, index: _Index) -> QWidget:
        feature = self._tree.features[index.data(_NAME)]
        if feature.kind not in ("choice", "flag"):
            return QLineEdit(parent)
        box = QComboBox(parent)
        box.addItems(feature.choices or ("True", "False"))
        box.activated.connect(lambda: self.commitData.emit(box))
        box.activated.connect(lambda: self.closeEditor.emit(box))
        return box

    def setModelData(self, editor: QWidget, model: QAbstractItemModel, index: _Index) -> None:
        text = editor.property("currentText" if isinstance(editor, QComboBox) else "text")
        if text != index.data():
            self._tree.edited.emit(index.data(_NAME), text)


class FeatureTree(QWidget):
    edited = Signal(str, str)

    def __init__(self) -> None:
        super().__init__()
        self.features: dict[str, Feature] = {}
        self.items: dict[str, QTreeWidgetItem] = {}
        self._turn = 0
        self.search = QLineEdit(placeholderText="Search features", clearButtonEnabled=True)
        self.search.textChanged.connect(self._filter)
        self.reload = QPushButton("Reload")
        self.reload.setToolTip("Read all values from the camera again; those in view are kept up to date")
        self.tree = QTreeWidget()
        self.tree.setIndentation(10)
        self.tree.setToolTip("A GenICam camera's features. Double-click a value to change it.")
        self.tree.setHeaderLabels(["Feature", "Value"])
        self.tree.setColumnWidth(0, 165)
        self.tree.setEditTriggers(QTreeWidget.EditTrigger.NoEditTriggers)
        self.tree.setItemDelegateForColumn(1, _Editor(self))
        self.tree.itemActivated.connect(self._activate)
        top, column = QHBoxLayout(), QVBoxLayout(self)
        top.addWidget(self.search)
        top.addWidget(self.reload)
        column.setContentsMargins(4, 4, 4, 4)
        column.addLayout(top)
        self.why_none = plain_label(wraps=True)
        column.addWidget(self.why_none)
        column.addWidget(self.tree)

    def show_features(self, features: list[Feature], why_none: str) -> None:
        self.why_none.setText(why_none)
        self.why_none.setVisible(not features)
        if list(self.features.values()) == features or (
            features and self.tree.state() == QTreeWidget.State.EditingState
        ):
            return
        if is_new := list(self.features) != [feature.name for feature in features]:
            self._build(features)
        before, self.features = self.features, {feature.name: feature for feature in features}
        for feature in (feature for feature in features if is_new or feature != before[feature.name]):
            item = self.items[feature.name]
            item.setText(1, "Run" if feature.kind == "command" else feature.value)
            item.setToolTip(0, f"<p>{html.escape(feature.help or feature.name)}</p>")
            item.setDisabled(not feature.writable)
        self._filter()

    def next_in_view(self) -> list[str]:
        """A few of the names on the screen, in turn: the camera reads them between two frames. None during an edit."""
        if not self.isVisible() or self.tree.state() == QTreeWidget.State.EditingState:
            return []
        names, item = list[str](), self.tree.itemAt(0, 0)
        while item and self.tree.visualItemRect(item).top() < self.tree.viewport().height():
            names, item = names + [item.data(1, _NAME)] * (not item.childCount()), self.tree.itemBelow(item)
        self._turn = self._turn + _AT_ONCE if self._turn + _AT_ONCE < len(names) else 0
        return names[self._turn : self._turn + _AT_ONCE]

    def _build(self, features: list[Feature]) -> None:
        self.tree.clear()
        self.items = {}
        folders: dict[tuple[str, ...], QTreeWidgetItem] = {(): self.tree.invisibleRootItem()}
        for feature in features:
            for depth, title in enumerate(feature.path):
                if (path := feature.path[: depth + 1]) not in folders:
                    folders[path] = QTreeWidgetItem(folders[path[:-1]], [title])
            item = self.items[feature.name] = QTreeWidgetItem(folders[feature.path], [feature.name])
            item.setData(1, _NAME, feature.name)
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
        self.tree.expandAll()

    def _activate(self, item: QTreeWidgetItem) -> None:
        if feature := self.features.get(item.data(1, _NAME)):
            if feature.kind == "command":
                self.edited.emit(feature.name, "")
            else:
                self.tree.editItem(item, 1)

    def _filter(self) -> None:
        words = self.search.text().lower().split()

        def show(item: QTreeWidgetItem) -> bool:
            children = [show(child) for number in range(item.childCount()) if (child := item.child(number))]
            item.setHidden(not (any(children) if children else all(word in item.text(0).lower() for word in words)))
            return not item.isHidden()

        show(self.tree.invisibleRootItem())
