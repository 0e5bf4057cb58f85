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

    def sliceLogic(self):
        return self._logic

    def mrmlSliceNode(self):
        return self._logic.GetSliceNode()

    def mrmlSliceCompositeNode(self):
        return self._logic.GetSliceCompositeNode()

    def draw(self, renderer):
        """Returns what must be kept until the picture is taken."""
        factory = slicer.vtkMRMLSliceViewDisplayableManagerFactory.GetInstance()
        factory.SetMRMLApplicationLogic(self._logic.GetMRMLApplicationLogic())
        for name in _MANAGERS:
            if not factory.IsDisplayableManagerRegistered(name):
                factory.RegisterDisplayableManager(name)
        if self._logic.GetImageDataConnection():
            mapper, actor = vtk.vtkImageMapper(), vtk.vtkActor2D()
            mapper.SetInputConnection(self._logic.GetImageDataConnection())
            mapper.SetColorWindow(255)
            mapper.SetColorLevel(127.5)
            actor.SetMapper(mapper)
            actor.GetProperty().SetDisplayLocationToBackground()
            renderer.AddViewProp(actor)
        group = factory.InstantiateDisplayableManagers(renderer)
        group.UnRegister(None)
        group.SetMRMLDisplayableNode(self.mrmlSliceNode())
        self.mrmlSliceNode().Modified()
        layers = self._logic.GetBackgroundLayer(), self._logic.GetForegroundLayer()
        names = [(key, layer.GetVolumeNode()) for key, layer in zip("BF", layers, strict=True)]
        caption = vtk.vtkTextActor()
        caption.SetInput("\n".join(f"{key}: {node.GetName()}" for key, node in names if node))
        caption.SetPosition(6, 4)
        caption.GetTextProperty().SetFontSize(13)
        renderer.AddViewProp(caption)
        return group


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
            self._logics.AddItem(self._widgets[name].sliceLogic())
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
            window = vtk.vtkRenderWindow()
            window.SetOffScreenRendering(True)
            window.SetSize(width, height)
            if node.IsA("vtkMRMLSliceNode"):
                renderer, interactor = vtk.vtkRenderer(), vtk.vtkGenericRenderWindowInteractor()
                window.AddRenderer(renderer)
                interactor.SetRenderWindow(window)
                kept = self.sliceWidget(node.GetLayoutName()).draw(renderer)
            elif node.IsA("vtkMRMLPlotViewNode") and node.GetPlotChartNode():
                kept = _draw_chart(node.GetPlotChartNode(), window)
            else:
                continue
            window.Render()
            grab = vtk.vtkWindowToImageFilter()
            grab.SetInput(window)
            grab.ReadFrontBufferOff()
            grab.Update()
            pixels = vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars()).reshape(height, width, 3)
            canvas[top + 1 : top + height, left + 1 : left + width] = pixels[::-1][1:, 1:]
            del kept
            window.Finalize()
        return canvas


def _draw_chart(chart_node, window):
    view, chart = vtk.vtkContextView(), vtk.vtkChartXY()
    view.SetRenderWindow(window)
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
    return view
