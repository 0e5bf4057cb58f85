"""The layout manager: Slicer's own layout descriptions and slice pipeline, drawn off screen for screenshots."""

import xml.etree.ElementTree as ElementTree

import numpy as np
import slicer
import vtk
from PySide6 import QtCore, QtWidgets
from vtk.util.numpy_support import vtk_to_numpy

from .pythonqt import StandIn

VIEW_AREA = (900, 760)
_MANAGERS = ("vtkMRMLSegmentationsDisplayableManager2D", "vtkMRMLColorLegendDisplayableManager")


class qMRMLSliceWidget(StandIn, QtWidgets.QWidget):
    METHODS = ("sliceLogic", "mrmlSliceNode", "mrmlSliceCompositeNode")

    def __init__(self, node, application_logic):
        super().__init__()
        self._logic = slicer.vtkMRMLSliceLogic()
        self._logic.SetMRMLApplicationLogic(application_logic)
        self._logic.SetMRMLScene(slicer.mrmlScene)
        self._logic.SetSliceNode(node)
        application_logic.GetSliceLogics().AddItem(self._logic)
        # As in Slicer, the managers exist from the view's creation, and miss some of what happened before.
        factory = slicer.vtkMRMLSliceViewDisplayableManagerFactory.GetInstance()
        factory.SetMRMLApplicationLogic(application_logic)
        for name in _MANAGERS:
            if not factory.IsDisplayableManagerRegistered(name):
                factory.RegisterDisplayableManager(name)
        self._window, renderer = _off_screen_window(), vtk.vtkRenderer()
        self._window.AddRenderer(renderer)
        self._interactor = vtk.vtkGenericRenderWindowInteractor()
        self._interactor.SetRenderWindow(self._window)
        self._image, self._caption = vtk.vtkActor2D(), vtk.vtkTextActor()
        self._image.SetMapper(vtk.vtkImageMapper())
        self._image.GetMapper().SetColorWindow(255)
        self._image.GetMapper().SetColorLevel(127.5)
        self._image.GetProperty().SetDisplayLocationToBackground()
        self._caption.SetPosition(6, 4)
        self._caption.GetTextProperty().SetFontSize(13)
        renderer.AddViewProp(self._image)
        renderer.AddViewProp(self._caption)
        self._managers = factory.InstantiateDisplayableManagers(renderer)
        self._managers.SetMRMLDisplayableNode(node)

    def sliceLogic(self):
        return self._logic

    def mrmlSliceNode(self):
        return self._logic.GetSliceNode()

    def mrmlSliceCompositeNode(self):
        return self._logic.GetSliceCompositeNode()

    def legend_titles(self):
        manager = self._managers.GetDisplayableManagerByClassName("vtkMRMLColorLegendDisplayableManager")
        actors = map(manager.GetColorLegendActor, slicer.util.getNodesByClass("vtkMRMLColorLegendDisplayNode"))
        return [actor.GetTitle() for actor in actors if actor and actor.GetVisibility()]

    def pixels(self, width, height):
        connection = self._logic.GetImageDataConnection()
        self._image.SetVisibility(connection is not None)
        self._image.GetMapper().SetInputConnection(connection)
        layers = self._logic.GetBackgroundLayer(), self._logic.GetForegroundLayer()
        shown = [(key, layer.GetVolumeNode()) for key, layer in zip("BF", layers, strict=True)]
        self._caption.SetInput("\n".join(f"{key}: {node.GetName()}" for key, node in shown if node))
        return _grab(self._window, width, height)


class qSlicerLayoutManager(StandIn, QtCore.QObject):
    PROPERTIES = ("layout",)
    METHODS = ("setLayout", "layoutLogic", "sliceWidget", "sliceViewNames", "mrmlSliceLogics")

    def __init__(self, application_logic):
        super().__init__()
        self._application_logic, self._widgets, self._logics = application_logic, {}, vtk.vtkCollection()
        application_logic.SetSliceLogics(self._logics)
        self._layout_logic = slicer.vtkMRMLLayoutLogic()
        self._layout_logic.SetMRMLScene(slicer.mrmlScene)
        self.setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)

    @property
    def layout(self):
        return self._layout_logic.GetLayoutNode().GetViewArrangement()

    def setLayout(self, layout):
        self._layout_logic.GetLayoutNode().SetViewArrangement(layout)
        for node, (_, _, width, height) in self.places():
            if node.IsA("vtkMRMLSliceNode"):
                self.sliceWidget(node.GetLayoutName()).sliceLogic().ResizeSliceNode(width, height)

    def layoutLogic(self):
        return self._layout_logic

    def sliceViewNames(self):
        return [node.GetLayoutName() for node in slicer.util.getNodesByClass("vtkMRMLSliceNode")]

    def sliceWidget(self, name):
        node = slicer.mrmlScene.GetSingletonNode(name, "vtkMRMLSliceNode")
        if node is not None and name not in self._widgets:
            self._widgets[name] = qMRMLSliceWidget(node, self._application_logic)
        return self._widgets.get(name)

    def mrmlSliceLogics(self):
        return self._logics

    def places(self):
        """Each view node of the current layout, with its left, top, width and height."""

        def split(element, box):
            if element.tag == "view":
                yield slicer.mrmlScene.GetSingletonNode(element.get("singletontag"), element.get("class")), box
                return
            axis = int(element.get("type") == "vertical")
            for index, item in enumerate(element):
                part = list(box)
                part[2 + axis] //= len(element)
                part[axis] += index * part[2 + axis]
                yield from split(item[0], part)

        description = self._layout_logic.GetLayoutNode().GetCurrentLayoutDescription()
        return list(split(ElementTree.fromstring(description), [0, 0, *VIEW_AREA]))

    def picture(self):
        """The views as rows of RGB pixels. Slice and plot views are drawn; others stay blank."""
        canvas = np.full((*VIEW_AREA[::-1], 3), 90, np.uint8)
        for node, (left, top, width, height) in self.places():
            if node.IsA("vtkMRMLSliceNode"):
                pixels = self.sliceWidget(node.GetLayoutName()).pixels(width, height)
            elif node.IsA("vtkMRMLPlotViewNode") and node.GetPlotChartNode():
                pixels = _chart_pixels(node.GetPlotChartNode(), width, height)
            else:
                continue
            canvas[top + 1 : top + height, left + 1 : left + width] = pixels[1:, 1:]
        return canvas


def _off_screen_window():
    window = vtk.vtkRenderWindow()
    window.SetOffScreenRendering(True)
    return window


def _grab(window, width, height):
    window.SetSize(width, height)
    window.Render()
    grab = vtk.vtkWindowToImageFilter()
    grab.SetInput(window)
    grab.ReadFrontBufferOff()
    grab.Update()
    return vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars()).reshape(height, width, 3)[::-1].copy()


def _chart_pixels(chart_node, width, height):
    view, chart = vtk.vtkContextView(), vtk.vtkChartXY()
    view.SetRenderWindow(_off_screen_window())
    view.GetScene().AddItem(chart)
    chart.SetTitle(chart_node.GetTitle() or "")
    chart.SetShowLegend(chart_node.GetLegendVisibility())
    chart.GetAxis(vtk.vtkAxis.LEFT).SetTitle(chart_node.GetYAxisTitle() or "")
    chart.GetAxis(vtk.vtkAxis.BOTTOM).SetTitle(chart_node.GetXAxisTitle() or "")
    for index in range(chart_node.GetNumberOfPlotSeriesNodes()):
        series = chart_node.GetNthPlotSeriesNode(index)
        plot = chart.AddPlot(chart.BAR if series.GetPlotType() == series.PlotTypeBar else chart.LINE)
        plot.SetUseIndexForXSeries(True)
        plot.SetInputData(series.GetTableNode().GetTable(), "", series.GetYColumnName())
        plot.SetLabel(series.GetName())
        plot.SetColorF(*series.GetColor())
    return _grab(view.GetRenderWindow(), width, height)
