"""The Help menu's pages."""

import platform
from importlib.metadata import version
from importlib.resources import files

from PySide6.QtCore import QUrl, qVersion
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QDialog, QHBoxLayout, QListWidget, QTextBrowser, QWidget

from shutterwise.drivers.files.calibrations import config_folder

from . import dialogs

PAGES = (
    "viewer",
    "cameras",
    "exposure",
    "fast-sensors",
    "files",
    "ros",
    "showing",
    "recordings",
    "long-takes",
    "methods",
    "noise",
    "papers",
    "performance",
    "python",
    "installing",
)
_MOUSE = {
    "Wheel": "Zoom all panes",
    "Drag": "Pan; or move the wipe, or the histogram's black or white point",
    "Drop": "Open a file or a folder",
}


def show_manual(parent: QWidget) -> None:
    dialog, pages, text = QDialog(parent), QListWidget(), QTextBrowser(openLinks=False)
    pages.addItems([page.capitalize().replace("-", " ").replace("Ros", "ROS") for page in PAGES])
    pages.setFixedWidth(130)
    pages.currentRowChanged.connect(
        lambda row: text.setMarkdown((files("shutterwise.docs") / f"{PAGES[row]}.md").read_text("utf-8"))
    )

    def follow(link: QUrl) -> None:
        if (page := link.path().removesuffix(".md")) in PAGES:
            pages.setCurrentRow(PAGES.index(page))
        block = text.document().begin()
        while block.isValid() and block.text().lower() != link.fragment().replace("-", " "):
            block = block.next()
        if link.hasFragment() and block.isValid():
            text.verticalScrollBar().setValue(round(text.document().documentLayout().blockBoundingRect(block).top()))

    text.anchorClicked.connect(follow)
    pages.setCurrentRow(0)
    row = QHBoxLayout(dialog)
    row.addWidget(pages)
    row.addWidget(text)
    dialog.resize(1000, 640)
    dialogs.show(dialog, "Manual", is_modal=False)


def show_keys(parent: QWidget) -> None:
    actions = [action for action in parent.findChildren(QAction) if not action.shortcut().isEmpty()]
    keys = {action.shortcut().toString(): action.toolTip().rpartition(" (")[0] for action in actions}
    dialogs.show_lines(parent, "Keys and mouse", [f"{key:14}{text}" for key, text in (keys | _MOUSE).items()])


def show_about(parent: QWidget) -> None:
    lines = [
        f"Shutterwise {version('shutterwise')}: motion-based exposure and live denoising.",
        f"Python {platform.python_version()} and Qt {qVersion()} on {platform.platform()}.",
        f"Settings and calibrations are in {config_folder()}.",
        "Qt is used under the LGPL. The manual's page on installing has the other licences.",
    ]
    dialogs.show_lines(parent, "About Shutterwise", lines)
